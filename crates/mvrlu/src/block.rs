//! Objects side by side in one allocation, so that reaching one takes no load of a pointer.
//!
//! Each has its own count and its own end. The last to end frees the memory.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::num::NonZeroU16;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use sync_core::shim::atomic::AtomicUsize;
use sync_core::shim::atomic::Ordering::AcqRel;

use crate::Section;
use crate::object::{Master, Obj};

/// It has a handle to each of its objects. Its clones share those.
pub(crate) struct Block<T> {
    /// Those of `handles`, without a look at them.
    masters: NonNull<[Master<T>]>,
    handles: Arc<[Obj<T>]>,
}

/// One of a block's objects, which lasts for `'b`.
pub(crate) struct Member<'b, T>(ManuallyDrop<Obj<T>>, PhantomData<&'b Obj<T>>);

/// Which master of its block an object is, counted from one.
#[derive(Clone, Copy)]
pub(crate) struct Number(NonZeroU16);

/// It comes before the masters.
#[repr(C, align(64))]
struct Prefix {
    /// The masters that have not ended. Each end releases, and the last acquires.
    living: AtomicUsize,
    len: usize,
}

// SAFETY: it gives what its handles do.
unsafe impl<T: Send + Sync> Send for Block<T> {}
// SAFETY: the same.
unsafe impl<T: Send + Sync> Sync for Block<T> {}
impl<T: RefUnwindSafe> UnwindSafe for Block<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for Block<T> {}

/// The whole allocation, and where its masters begin.
fn layout<T>(len: usize) -> (Layout, usize) {
    let masters = Layout::array::<Master<T>>(len);
    let whole = masters.and_then(|masters| Layout::new::<Prefix>().extend(masters));
    whole.expect("a block fits in memory")
}

impl<T: Clone + Send + Sync + 'static> Block<T> {
    pub(crate) const MOST_MEMBERS: usize = u16::MAX as usize;

    pub(crate) fn new(values: Vec<T>) -> Self {
        let len = values.len();
        assert!(len <= Self::MOST_MEMBERS);
        let first = match len {
            0 => NonNull::dangling(),
            _ => Self::allocate(len),
        };
        let numbers = (1..=u16::MAX).filter_map(NonZeroU16::new).map(Number);
        // SAFETY: each place is in the allocation and is written once, with one count for its handle.
        let handles = values
            .into_iter()
            .zip(numbers)
            .map(|(value, number)| unsafe {
                let place = first.add(number.index());
                place.write(Master::new(value, Some(number)));
                Obj::from_raw(place)
            });
        Self {
            masters: NonNull::slice_from_raw_parts(first, len),
            handles: handles.collect(),
        }
    }

    fn allocate(len: usize) -> NonNull<Master<T>> {
        let ((layout, offset), living) = (layout::<T>(len), AtomicUsize::new(len));
        // SAFETY: the layout begins with a prefix, and the masters follow at the offset.
        unsafe {
            let memory = NonNull::new(alloc::alloc(layout));
            let memory = memory.unwrap_or_else(|| alloc::handle_alloc_error(layout));
            memory.cast().write(Prefix { living, len });
            memory.add(offset).cast()
        }
    }
}

impl<T> Block<T> {
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.masters.len()
    }

    /// For a pass through them all.
    #[inline(always)]
    pub(crate) fn handles(&self) -> &[Obj<T>] {
        &self.handles
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Option<Member<'_, T>> {
        // SAFETY: it is one of the masters, and borrows the count of our handle to it.
        let object = || unsafe { Obj::from_raw(self.masters.cast().add(index)) };
        (index < self.len()).then(|| Member(ManuallyDrop::new(object()), PhantomData))
    }
}

impl<T> Clone for Block<T> {
    fn clone(&self) -> Self {
        Self {
            masters: self.masters,
            handles: Arc::clone(&self.handles),
        }
    }
}

impl<'b, T> Member<'b, T> {
    #[inline(always)]
    pub(crate) fn value(&self, section: &'b Section) -> &'b T {
        // SAFETY: it is in the master or a version, which last while the section and any handle do.
        unsafe { &*std::ptr::from_ref(section.get(&self.0)) }
    }
}

impl<T> Deref for Member<'_, T> {
    type Target = Obj<T>;

    #[inline(always)]
    fn deref(&self) -> &Obj<T> {
        &self.0
    }
}

impl Number {
    fn index(self) -> usize {
        usize::from(self.0.get()) - 1
    }

    /// # Safety
    ///
    /// `master` has this number, has been dropped, and is not used again.
    pub(crate) unsafe fn vacate<T>(self, master: NonNull<Master<T>>) {
        // SAFETY: the prefix lies there, and lasts until the last master has come here.
        unsafe {
            let prefix = (master.sub(self.index()).byte_sub(layout::<T>(0).1)).cast::<Prefix>();
            let len = (*prefix.as_ptr()).len;
            if (*prefix.as_ptr()).living.fetch_sub(1, AcqRel) == 1 {
                prefix.drop_in_place();
                alloc::dealloc(prefix.as_ptr().cast(), layout::<T>(len).0);
            }
        }
    }
}
