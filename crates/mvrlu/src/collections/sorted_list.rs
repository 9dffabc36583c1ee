//! A set as a sorted, singly linked list.

use std::borrow::Borrow;
use std::collections::VecDeque;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::{Bound, RangeBounds};

use super::{Value, is_above, is_below};
use crate::section::Moment;
use crate::{Conflict, Obj, Section, WriteSection};

type Link<T> = Option<Obj<Node<T>>>;

/// A set in ascending order. Operations take linear time, so it suits short sets.
pub struct SortedList<T> {
    first: Obj<Link<T>>,
}

#[derive(Clone)]
struct Node<T> {
    item: T,
    next: Link<T>,
}

/// The link at which an item is, or would be.
struct Gap<'s, T> {
    /// The node that holds the link, if it is not the list's first.
    after: Option<&'s Obj<Node<T>>>,
    link: &'s Link<T>,
}

/// The items of a [`SortedList`] in a snapshot, in ascending order. The first step from the back walks
/// through them all.
pub struct Iter<'s, T> {
    moment: Moment<'s>,
    next: Option<&'s Obj<Node<T>>>,
    /// The first node that is not shown.
    end: Option<&'s Obj<Node<T>>>,
    walked: VecDeque<&'s T>,
}

impl<T: Value> SortedList<T> {
    /// An empty list.
    pub fn new() -> Self {
        Self {
            first: Obj::new(None),
        }
    }

    /// The items in ascending order.
    pub fn iter<'s>(&'s self, section: &'s Section) -> Iter<'s, T> {
        Iter::between(section, section.get(&self.first), &None)
    }

    /// The number of items, by counting them.
    pub fn len(&self, section: &Section) -> usize {
        self.iter(section).count()
    }

    /// Whether there are no items.
    pub fn is_empty(&self, section: &Section) -> bool {
        section.get(&self.first).is_none()
    }

    /// The lowest item.
    pub fn first<'s>(&'s self, section: &'s Section) -> Option<&'s T> {
        self.iter(section).next()
    }

    /// The highest item.
    pub fn last<'s>(&'s self, section: &'s Section) -> Option<&'s T> {
        self.iter(section).last()
    }

    /// Removes the items that `keep` rejects, in ascending order.
    ///
    /// # Errors
    ///
    /// If another section is changing a part of the list that this changes, or has since this one began.
    /// The section keeps the removals that it has made until then.
    pub fn retain(
        &self,
        section: &WriteSection,
        mut keep: impl FnMut(&T) -> bool,
    ) -> Result<(), Conflict> {
        let mut after = None;
        while let Some(object) = self.link_after(section, after) {
            match keep(&section.get(object).item) {
                true => after = Some(object),
                false => self.unlink(section, after, object)?,
            }
        }
        Ok(())
    }

    /// Removes every item.
    ///
    /// # Errors
    ///
    /// If another section is changing the list, or has since this one began.
    pub fn clear(&self, section: &WriteSection) -> Result<(), Conflict> {
        let (mut link, mut nodes) = (section.lock_const(&self.first)?, Vec::new());
        while let Some(node) = link {
            link = &section.lock_const(node)?.next;
            nodes.push(node);
        }
        section.set(&self.first, None)?;
        nodes.into_iter().try_for_each(|node| section.free(node))
    }

    fn link_after<'s>(
        &'s self,
        section: &'s Section,
        after: Option<&'s Obj<Node<T>>>,
    ) -> &'s Link<T> {
        after.map_or_else(|| section.get(&self.first), |node| &section.get(node).next)
    }

    fn relink(
        &self,
        section: &WriteSection,
        after: Option<&Obj<Node<T>>>,
        to: Link<T>,
    ) -> Result<(), Conflict> {
        match after {
            Some(node) => section.lock(node)?.next = to,
            None => *section.lock(&self.first)? = to,
        }
        Ok(())
    }

    fn unlink(
        &self,
        section: &WriteSection,
        after: Option<&Obj<Node<T>>>,
        node: &Obj<Node<T>>,
    ) -> Result<(), Conflict> {
        // Without this lock, an insertion after the node would be lost with it.
        let next = section.lock_const(node)?.next.clone();
        self.relink(section, after, next)?;
        // An old snapshot may keep the node, which must not keep every later one.
        section.free(node)
    }

    #[inline]
    fn skip<'s>(&'s self, section: &'s Section, is_earlier: impl Fn(&T) -> bool) -> Gap<'s, T> {
        let mut gap = Gap {
            after: None,
            link: section.get(&self.first),
        };
        while let Some(object) = gap.link {
            let node = section.get(object);
            if !is_earlier(&node.item) {
                break;
            }
            gap = Gap {
                after: Some(object),
                link: &node.next,
            };
        }
        gap
    }
}

impl<T: Value + Ord> SortedList<T> {
    /// The item that equals `item`.
    #[inline]
    pub fn get<'s, Q>(&'s self, section: &'s Section, item: &Q) -> Option<&'s T>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let gap = self.skip(section, |here| here.borrow() < item);
        Some(&section.get(gap.link.as_ref()?).item).filter(|&here| here.borrow() == item)
    }

    /// Whether `item` is in the list.
    #[inline]
    pub fn contains<Q>(&self, section: &Section, item: &Q) -> bool
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.get(section, item).is_some()
    }

    /// The items in `range`, in ascending order from either end.
    pub fn range<'s, Q, R>(&'s self, section: &'s Section, range: R) -> Iter<'s, T>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let Gap { link, .. } = self.skip(section, |here| is_below(here.borrow(), &range));
        if matches!(range.end_bound(), Bound::Unbounded) {
            return Iter::between(section, link, &None);
        }
        let mut end = link;
        while let Some(node) = end.as_ref().map(|object| section.get(object))
            && !is_above(node.item.borrow(), &range)
        {
            end = &node.next;
        }
        Iter::between(section, link, end)
    }

    /// Adds `item` unless an equal one is there, and returns whether it did.
    ///
    /// # Errors
    ///
    /// If another section is changing this part of the list, or has since this one began.
    pub fn insert(&self, section: &WriteSection, item: T) -> Result<bool, Conflict> {
        let gap = self.skip(section, |here| *here < item);
        if gap
            .link
            .as_ref()
            .is_some_and(|next| section.get(next).item == item)
        {
            return Ok(false);
        }
        // An old snapshot keeps a node's first value, which must not keep every earlier node.
        let node = Obj::new(Node { item, next: None });
        if gap.link.is_some() {
            section.lock(&node)?.next.clone_from(gap.link);
        }
        self.relink(section, gap.after, Some(node))?;
        Ok(true)
    }

    /// Removes `item`, and returns whether it was there.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn remove<Q>(&self, section: &WriteSection, item: &Q) -> Result<bool, Conflict>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let gap = self.skip(section, |here| here.borrow() < item);
        let is_it = |node: &&Obj<Node<T>>| section.get(node).item.borrow() == item;
        let Some(node) = gap.link.as_ref().filter(is_it) else {
            return Ok(false);
        };
        self.unlink(section, gap.after, node).map(|()| true)
    }
}

impl<'s, T> Iter<'s, T> {
    fn between(section: &'s Section, first: &'s Link<T>, end: &'s Link<T>) -> Self {
        Self {
            moment: section.moment(),
            next: first.as_ref(),
            end: end.as_ref(),
            walked: VecDeque::new(),
        }
    }

    #[inline]
    fn step(&mut self) -> Option<&'s T> {
        let is_shown = |next: &&Obj<_>| !self.end.is_some_and(|end| end.ptr_eq(next));
        let node = self.moment.get(self.next.filter(is_shown)?);
        self.next = node.next.as_ref();
        Some(&node.item)
    }
}

impl<'s, T> Iterator for Iter<'s, T> {
    type Item = &'s T;

    #[inline]
    fn next(&mut self) -> Option<&'s T> {
        self.step().or_else(|| self.walked.pop_front())
    }
}

impl<T> DoubleEndedIterator for Iter<'_, T> {
    fn next_back(&mut self) -> Option<Self::Item> {
        while let Some(item) = self.step() {
            self.walked.push_back(item);
        }
        self.walked.pop_back()
    }
}

impl<T> FusedIterator for Iter<'_, T> {}

impl<T> fmt::Debug for Iter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<T: Value> Default for SortedList<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Value + Ord> FromIterator<T> for SortedList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut items = Vec::from_iter(items);
        items.sort();
        items.dedup();
        let prepend = |next, item| Some(Obj::new(Node { item, next }));
        Self {
            first: Obj::new(items.into_iter().rfold(None, prepend)),
        }
    }
}

/// Commits each item by itself, so the sections that are open do not see it.
impl<T: Value + Ord> Extend<T> for SortedList<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        for item in items {
            crate::write(|section| self.insert(section, item.clone()));
        }
    }
}

/// Shows a snapshot of its own.
impl<T: Value + fmt::Debug> fmt::Debug for SortedList<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::read(|section| f.debug_set().entries(self.iter(section)).finish())
    }
}
