//! Snapshots: where the traversals ahead were last seen.
//!
//! A traversal ahead is somewhere below the place where it was seen, so whoever is bound for it meets
//! that place first, and looks again. A deletion can take the place away, though. Locations are
//! therefore always read *newest entrant first*. The deleter is newer than those it waits for; either
//! it is seen above the deletion, and is met first, or it has finished that, and they are seen after
//! they have left the deleted node.
//!
//! For the same reason every entry is read again on any hit, even if that traversal has moved on. An
//! address that has been reused can only cause such a hit for nothing.

use std::cmp::Reverse;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU64, AtomicUsize, fence};

use super::Domain;
use super::slot::{Location, Ticket, Visitor};

/// A longer snapshot is not offered for copying. That also keeps stale entries from piling up.
const BOARD_LEN: usize = if sync_core::shim::MODEL { 2 } else { 14 };

#[derive(Default)]
pub(super) struct Snapshot {
    /// Newest entrant first.
    pub(super) sightings: Vec<Sighting>,
    by_ticket: Vec<(Ticket, Visitor)>,
}

#[derive(Clone, Copy)]
pub(super) struct Sighting {
    visitor: Visitor,
    location: Location,
}

/// A traversal's snapshot, for its follower to copy: a sequence lock with one writer.
#[derive(Default)]
#[repr(C)]
pub(super) struct Board {
    /// Odd during a change. The fences in `post` and `read` pair, as do its release and acquire.
    revision: AtomicU64,
    author: AtomicU64,
    len: AtomicUsize,
    sightings: [(AtomicU64, AtomicUsize); BOARD_LEN],
}

impl Sighting {
    #[inline]
    pub(super) fn of(visitor: Visitor) -> Option<Self> {
        Some(Self {
            visitor,
            location: visitor.locate()?,
        })
    }
}

impl Snapshot {
    #[inline(always)]
    pub(super) fn visitor_at(&self, location: Location) -> Option<Visitor> {
        self.sightings
            .iter()
            .find(|seen| seen.location == location)
            .map(|seen| seen.visitor)
    }

    pub(super) fn gather(&mut self, domain: &Domain, me: Visitor, ticket: Ticket) {
        self.list_those_ahead(domain, me, ticket);
        self.sightings.clear();
        self.sightings.extend(
            self.by_ticket
                .iter()
                .filter_map(|&(_, visitor)| Sighting::of(visitor)),
        );
    }

    /// Newest first.
    pub(super) fn list_those_ahead(
        &mut self,
        domain: &Domain,
        me: Visitor,
        ticket: Ticket,
    ) -> &[(Ticket, Visitor)] {
        self.by_ticket.clear();
        domain.roster.for_each(|slot| {
            let occupant = slot.occupant(domain.id);
            self.by_ticket.extend(
                occupant.filter(|&(theirs, visitor)| theirs < ticket && visitor.excludes(me)),
            );
        });
        self.by_ticket
            .sort_unstable_by_key(|&(ticket, _)| Reverse(ticket));
        &self.by_ticket
    }

    pub(super) fn refresh(&mut self) {
        self.sightings.retain_mut(|seen| {
            seen.visitor
                .locate()
                .map(|location| seen.location = location)
                .is_some()
        });
    }

    /// Takes the leader's location and then its snapshot, and returns whether it had one to offer.
    /// The leader has waited for everyone that `me` has to.
    pub(super) fn copy(&mut self, leader: Visitor, me: Visitor) -> bool {
        self.sightings.clear();
        self.sightings.extend(Sighting::of(leader));
        let has_copied = leader.slot().board.read(leader, &mut self.sightings);
        self.sightings.retain(|seen| seen.visitor.excludes(me));
        has_copied
    }
}

impl Board {
    /// Called after every change to the snapshot, before the traversal acts on it.
    pub(super) fn post(&self, author: Visitor, snapshot: &Snapshot) {
        let revision = self.revision.load(Relaxed);
        self.revision.store(revision + 1, Relaxed);
        fence(Release);
        let fits = snapshot.sightings.len() <= BOARD_LEN;
        self.author
            .store(Visitor::word(fits.then_some(author)), Relaxed);
        self.len.store(snapshot.sightings.len(), Relaxed);
        for ((visitor, location), seen) in self.sightings.iter().zip(&snapshot.sightings) {
            visitor.store(Visitor::word(Some(seen.visitor)), Relaxed);
            location.store(seen.location.0, Relaxed);
        }
        self.revision.store(revision + 2, Release);
    }

    /// What it has appended is to be trusted only if it returns true.
    fn read(&self, author: Visitor, into: &mut Vec<Sighting>) -> bool {
        let revision = self.revision.load(Acquire);
        if revision % 2 == 1 || Visitor::from_word(self.author.load(Relaxed)) != Some(author) {
            return false;
        }
        into.extend(
            self.sightings
                .iter()
                .take(self.len.load(Relaxed))
                .filter_map(|(visitor, location)| {
                    Some(Sighting {
                        visitor: Visitor::from_word(visitor.load(Relaxed))?,
                        location: Location(location.load(Relaxed)),
                    })
                }),
        );
        fence(Acquire);
        self.revision.load(Relaxed) == revision
    }
}
