//! Checks a set against what its workers did, and then against a model.

use std::collections::BTreeMap;

use super::{Caller, Contents, Inputs, Key, Set, Tally, Update};
use crate::check::{Check, elsewhere, expect_equal, probe_len, while_changing};
use crate::contender::{Metric, Verdict, abort_ratio};
use crate::ring;

/// A set of any type.
pub(super) trait AnySet: Sync {
    fn contains(&self, thread: usize, bucket: usize, key: Key) -> bool;
    fn update(&self, thread: usize, bucket: usize, update: Update, key: Key) -> bool;
    fn keys(&mut self, bucket: usize) -> Vec<Key>;
    fn aborts(&self) -> bool;
}

impl<S: Set> AnySet for S {
    fn contains(&self, thread: usize, bucket: usize, key: Key) -> bool {
        Set::contains(self, &mut Caller { thread, aborts: 0 }, bucket, key)
    }

    fn update(&self, thread: usize, bucket: usize, update: Update, key: Key) -> bool {
        Set::update(self, &mut Caller { thread, aborts: 0 }, bucket, update, key)
    }

    fn keys(&mut self, bucket: usize) -> Vec<Key> {
        Set::keys(self, bucket)
    }

    fn aborts(&self) -> bool {
        S::ABORTS
    }
}

/// What is known of a set between runs.
pub(super) struct Books {
    pub(super) contents: Contents,
    pub(super) resume_at: Vec<u64>,
}

/// An operation of the probe, with the right answer.
#[derive(Clone, Copy)]
struct Trial {
    key: Key,
    update: Option<Update>,
    answer: bool,
}

impl Books {
    #[inline(never)]
    pub(super) fn verify(
        &mut self,
        set: &mut dyn AnySet,
        inputs: &Inputs,
        tallies: Vec<Tally>,
    ) -> Verdict {
        let (mut operations, mut aborts) = (0, 0);
        for (tally, resume_at) in tallies.iter().zip(&mut self.resume_at) {
            self.contents.add(tally.change);
            operations += tally.position - std::mem::replace(resume_at, tally.position);
            aborts += tally.aborts;
        }
        let mut is_present = vec![false; inputs.setup.key_range() as usize + 1];
        let mut found = Contents::default();
        for bucket in 0..inputs.setup.buckets as usize {
            let keys = set.keys(bucket);
            expect_equal("keys are in order", keys.is_sorted_by(|a, b| a < b), true)?;
            for &key in &keys {
                *is_present.get_mut(key as usize).ok_or("a key is made up")? = true;
            }
            found.add(Contents::of(&keys));
        }
        expect_equal("count and sum of keys", found, self.contents)?;
        self.probe(set, inputs, &mut is_present, probe_len(operations))?;

        let mut figures = BTreeMap::new();
        let ratio = abort_ratio(operations + aborts, operations);
        figures.extend(set.aborts().then_some((Metric::AbortRatio, ratio)));
        for (metric, count) in tallies.into_iter().flat_map(|tally| tally.counts) {
            *figures.entry(metric).or_default() += count as f64 / operations as f64;
        }
        Ok(figures.into_iter().collect())
    }

    /// One thread at a time changes the set, so every answer is known. Meanwhile the other looks
    /// for the neighbours of those keys, which a removal may move.
    fn probe(
        &mut self,
        set: &dyn AnySet,
        inputs: &Inputs,
        is_present: &mut [bool],
        len: u64,
    ) -> Check {
        let run = |thread, trials: &[Trial]| {
            trials.iter().try_for_each(
                |&Trial {
                     key,
                     update,
                     answer,
                 }| {
                    let bucket = (key % inputs.setup.buckets) as usize;
                    match update {
                        None => {
                            expect_equal("a look-up", set.contains(thread, bucket, key), answer)
                        }
                        Some(it) => {
                            expect_equal("an update", set.update(thread, bucket, it, key), answer)
                        }
                    }
                },
            )
        };
        let start = self.resume_at[0];
        run(0, &self.trials(inputs, is_present, start..start + len / 2))?;

        let before = is_present.to_vec();
        let theirs = self.trials(inputs, is_present, start + len / 2..start + len);
        let look_ups = |model: &[bool], keys: &mut dyn Iterator<Item = Key>| {
            Vec::from_iter(keys.map(|key| Trial {
                key,
                update: None,
                answer: model[key as usize],
            }))
        };
        let keys = || theirs.iter().map(|trial| trial.key);
        run(0, &look_ups(&before, &mut keys()))?;
        let mut is_stable = before;
        keys().for_each(|key| is_stable[key as usize] = false);
        let above = |key: Key| (key..is_stable.len() as Key).find(|&it| is_stable[it as usize]);
        let neighbours = look_ups(&is_stable, &mut keys().filter_map(above));
        if inputs.threads.len() > 1 && !neighbours.is_empty() {
            let mut each = neighbours.chunks(1).cycle();
            while_changing(&mut || run(0, each.next().unwrap_or_default()), &mut || {
                run(1, &theirs)
            })?;
        } else {
            elsewhere(&mut || run(0, &theirs))?;
        }
        run(0, &look_ups(is_present, &mut keys()))
    }

    /// The script's keys at these positions. Every other one is updated, unless the case only reads.
    fn trials(
        &mut self,
        inputs: &Inputs,
        is_present: &mut [bool],
        positions: std::ops::Range<u64>,
    ) -> Vec<Trial> {
        let trial = |position: u64| {
            let key = Key::from(inputs.threads[0].at(position).key);
            let was_present = is_present[key as usize];
            if inputs.setup.update_percent == 0 || position.is_multiple_of(2) {
                return Trial {
                    key,
                    update: None,
                    answer: was_present,
                };
            }
            let inserts = ring::toss(position);
            let count = i64::from(inserts) - i64::from(was_present);
            self.contents.add(Contents(count, count * key as i64));
            is_present[key as usize] = inserts;
            Trial {
                key,
                update: Some(if inserts {
                    Update::Insert
                } else {
                    Update::Remove
                }),
                answer: count != 0,
            }
        };
        positions.map(trial).collect()
    }
}
