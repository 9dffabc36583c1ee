//! One thread's way down: trailing its leader at first, and then by a snapshot.

use std::cell::Cell;
use std::fmt;
use std::rc::Rc;

use super::Domain;
use super::slot::{Access, Location, Seat, Ticket, Visitor};
use super::snapshot::Snapshot;
use crate::stats::count;

/// A thread's passage through a structure, under the [rules](super#the-rules). Dropping it leaves.
#[must_use = "the traversal ends when it is dropped"]
pub struct Traversal<'d> {
    domain: &'d Domain,
    pub(super) seat: Rc<Seat>,
    pub(super) me: Visitor,
    pub(super) ticket: Ticket,
    pub(super) sight: Cell<Sight>,
}

/// What a traversal knows of those ahead.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sight {
    /// Nothing yet, but every link that it has cleared was cleared by this leader just before.
    Behind(Visitor),
    Nothing,
    Snapshot,
    /// All that it could meet have finished.
    Alone,
}

impl<'d> Traversal<'d> {
    #[inline]
    pub(super) fn begin(domain: &'d Domain, access: Access) -> Self {
        let seat = Seat::vacant_for(domain.id);
        domain.door.pass();
        let me = seat.arrive(domain.id, access);
        let (ticket, leader) = domain.gate.pass(me, &domain.door);
        seat.slot.admit(ticket);
        domain.roster.enlist(seat.index, ticket, domain.id);
        count(|stats| &mut stats.entries);
        // A reader passes readers, so it is no guide for a writer, who must not.
        let guide = leader
            .filter(|leader| leader.access() == Access::Exclusive || access == Access::Shared);
        Self {
            domain,
            seat,
            me,
            ticket,
            sight: Cell::new(guide.map_or(Sight::Nothing, Sight::Behind)),
        }
    }

    /// Waits until the traversals ahead have left `link` for good, which clears it.
    ///
    /// # Safety
    ///
    /// `link` is a link of a node that this traversal may use. Other traversals of the domain rely on
    /// that.
    #[inline(always)]
    #[doc(alias = "waitForLoc")]
    pub unsafe fn wait_for_location<L>(&self, link: *const L) {
        let location = Location(link.addr());
        match self.sight.get() {
            Sight::Alone => {}
            Sight::Snapshot if self.seat.snapshot.borrow().visitor_at(location).is_none() => {}
            _ => self.wait(location),
        }
    }

    /// Holds `link` in place of the link held so far, and lets followers have everything above it.
    ///
    /// # Safety
    ///
    /// `link` is a link of a node, not the head link. This traversal has cleared it, and from now on
    /// uses nothing that is not below it.
    #[inline(always)]
    #[doc(alias = "moveToLoc")]
    pub unsafe fn move_to_location<L>(&mut self, link: *const L) {
        self.seat.slot.move_to(Location(link.addr()));
    }

    #[inline(never)]
    fn wait(&self, location: Location) {
        let snapshot = &mut *self.seat.snapshot.borrow_mut();
        match self.sight.get() {
            Sight::Behind(leader) if self.trail(leader, location) => return,
            Sight::Behind(leader)
                if self.domain.options.copying && snapshot.copy(leader, self.me) =>
            {
                count(|stats| &mut stats.copied);
            }
            Sight::Behind(_) | Sight::Nothing => {
                snapshot.gather(self.domain, self.me, self.ticket);
                count(|stats| &mut stats.gathered);
            }
            Sight::Snapshot | Sight::Alone => {}
        }
        while let Some(visitor) = snapshot.visitor_at(location) {
            visitor.wait_until_gone_from(location, &self.domain.door);
            snapshot.refresh();
            count(|stats| &mut stats.refreshes);
        }
        self.rely_on(snapshot);
    }

    /// If the leader is at `location`, all that it waits for have passed that, and nobody is between us.
    fn trail(&self, leader: Visitor, location: Location) -> bool {
        let is_on_its_heels = self.domain.options.trailing && leader.locate() == Some(location);
        if is_on_its_heels {
            if leader.excludes(self.me) {
                leader.wait_until_gone_from(location, &self.domain.door);
            }
            count(|stats| &mut stats.trailed);
        }
        is_on_its_heels
    }

    pub(super) fn rely_on(&self, snapshot: &Snapshot) {
        if self.domain.options.copying {
            self.seat.slot.board.post(self.me, snapshot);
        }
        self.sight.set(if snapshot.sightings.is_empty() {
            Sight::Alone
        } else {
            Sight::Snapshot
        });
    }
}

impl Drop for Traversal<'_> {
    #[inline]
    fn drop(&mut self) {
        self.seat.slot.leave();
    }
}

impl fmt::Debug for Traversal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Traversal")
            .field("ticket", &self.ticket.0)
            .finish_non_exhaustive()
    }
}
