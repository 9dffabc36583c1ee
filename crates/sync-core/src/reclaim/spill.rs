//! The hazards that found no slot in their thread's record.
//!
//! They are looked up, so that a thread with a million of them does not slow every scan.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};

use super::domain::{Address, DomainId, Target};
use super::record::Duty;

#[derive(Debug, Default)]
pub(super) struct Spill(BTreeMap<DomainId, HashMap<Address, Named>>);

/// An address that some of them name.
#[derive(Debug, Default)]
struct Named {
    /// It saturates, and the object is then kept for good.
    hazards: u32,
    duty: Option<Duty>,
}

impl Spill {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, target: Target, duty: Option<Duty>) {
        let in_domain = self.0.entry(target.domain).or_default();
        let named = in_domain.entry(target.address).or_default();
        named.hazards = named.hazards.saturating_add(1);
        named.duty = named.duty.or(duty);
    }

    /// The last hazard on an object takes the duty with it.
    pub(super) fn remove(&mut self, target: Target) -> Option<Duty> {
        let in_domain = self.0.get_mut(&target.domain)?;
        let Entry::Occupied(mut named) = in_domain.entry(target.address) else {
            unreachable!("it was added");
        };
        match &mut named.get_mut().hazards {
            1 => {
                let duty = named.remove().duty;
                if in_domain.is_empty() {
                    self.0.remove(&target.domain);
                }
                return duty;
            }
            &mut u32::MAX => {}
            hazards => *hazards -= 1,
        }
        None
    }

    /// Whether a hazard has taken the duty.
    pub(super) fn offer(&mut self, target: Target, duty: Duty) -> bool {
        let named = (self.0.get_mut(&target.domain)).and_then(|it| it.get_mut(&target.address));
        named.map(|named| named.duty = Some(duty)).is_some()
    }

    pub(super) fn visit(
        &mut self,
        domain: DomainId,
        mut visit: impl FnMut(Address, &mut Option<Duty>),
    ) {
        for (&address, named) in self.0.get_mut(&domain).into_iter().flatten() {
            visit(address, &mut named.duty);
        }
    }
}
