//! Each thread's operations, drawn before the clock starts.

use rand::RngExt;

use super::distribution::{Zipf, scramble};
use super::records::{Number, Records};
use super::workload::{Distribution, Workload};
use crate::experiment::{Life, Lineup, Rng, Shape};
use crate::ring::{self, Ring};

/// Over all threads.
const MOST_STEPS: usize = 1 << 25;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    Update,
    Insert,
    /// Of this many records.
    Scan(u16),
    ReadModifyWrite,
}

pub struct Step<R: Records> {
    pub operation: Operation,
    /// What this means depends on the script's [`Aim`].
    pub draw: Number,
    pub spelling: R::Spelling,
}

/// How a step's draw names a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aim {
    /// It is the number of a loaded record.
    Loaded,
    /// It is the number of a record that may not have been inserted yet.
    Anticipated,
    /// It is a distance back from the newest acknowledged record.
    Latest,
}

pub struct Script<R: Records> {
    pub workload: Workload,
    pub aim: Aim,
    pub threads: Vec<Ring<Step<R>>>,
}

/// A case for `workload`, ready for contenders.
pub fn lineup<R: Records>(name: &str, workload: Workload) -> Lineup<Script<R>> {
    let life = match (workload.records, workload.insert_budget) {
        (_, 0) => Life::Steady,
        (0, _) => Life::Filling,
        _ => Life::Growing,
    };
    let per_record = R::bytes_per_record(workload.value_bytes());
    // Each thread has a value's buffer, and a replaced value can wait in a batch of garbage.
    let records = workload.records + workload.insert_budget + 256;
    Lineup::new(name, move |shape| Script::draw(workload, shape))
        .life(life)
        .bytes(records.saturating_mul(per_record))
}

impl<R: Records> Script<R> {
    pub fn draw(workload: Workload, shape: Shape) -> Self {
        let aim = match workload.distribution {
            Distribution::Latest => Aim::Latest,
            Distribution::Zipfian if workload.insert_budget > 0 => Aim::Anticipated,
            Distribution::Zipfian | Distribution::Uniform => Aim::Loaded,
        };
        // Twice the records, so that a lap touches most of them.
        let steps = (2 * workload.records as usize).max(ring::SHORTEST);
        let steps = steps.min(MOST_STEPS / shape.threads.next_power_of_two());
        let loaded = workload.records.max(1);
        let (scrambled, recent) = (Zipf::for_scrambling(), Zipf::new(loaded));
        let step = |rng: &mut Rng| {
            let draw = match workload.distribution {
                Distribution::Uniform => rng.random_range(0..loaded),
                Distribution::Zipfian => scramble(scrambled.draw(rng)) % workload.capacity(),
                Distribution::Latest => recent.draw(rng),
            } as Number;
            Step {
                operation: draw_operation(&workload, rng),
                draw,
                spelling: R::spell(draw, workload.insert_order),
            }
        };
        let threads = shape.per_thread(|rng| Ring::from_fn(steps, || step(rng)));
        Self {
            workload,
            aim,
            threads,
        }
    }
}

fn draw_operation(workload: &Workload, rng: &mut Rng) -> Operation {
    let mix = workload.mix;
    let mut point: f64 = rng.random();
    let shares = [
        (mix.read, Operation::Read),
        (mix.update, Operation::Update),
        (mix.insert, Operation::Insert),
        (mix.scan, Operation::Scan(0)),
        (mix.read_modify_write, Operation::ReadModifyWrite),
    ];
    // Rounding can leave the point just past the end, which belongs to the last share.
    let mut chosen = Operation::Read;
    for (share, operation) in shares.into_iter().filter(|(share, _)| *share > 0.0) {
        chosen = operation;
        point -= share;
        if point < 0.0 {
            break;
        }
    }
    match chosen {
        Operation::Scan(_) => Operation::Scan(rng.random_range(1..=workload.max_scan_length)),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ycsb::{Mix, Numbers};

    const STEPS: usize = ring::SHORTEST;

    fn steps(workload: Workload, seed: u64) -> Vec<Vec<(Operation, Number)>> {
        let script = Script::<Numbers>::draw(
            workload,
            Shape {
                threads: 2,
                seed,
                duration: Default::default(),
            },
        );
        let lap = |ring: &Ring<Step<Numbers>>| {
            let mut replay = ring.replay_from(0);
            let steps = (0..STEPS).map(|_| replay.advance());
            steps.map(|step| (step.operation, step.draw)).collect()
        };
        script.threads.iter().map(lap).collect()
    }

    /// The share of the steps that each record gets.
    fn popularity(distribution: Distribution, records: u64) -> Vec<f64> {
        let mut shares = vec![0.0; records as usize];
        for (_, draw) in &steps(Workload::new(records, Mix::C, distribution), 1)[0] {
            shares[*draw as usize] += 1.0 / STEPS as f64;
        }
        shares
    }

    #[test]
    fn uniform_favours_nobody() {
        let shares = popularity(Distribution::Uniform, 10);
        assert!(shares.iter().all(|share| (share - 0.1).abs() < 0.005));
    }

    #[test]
    fn zipfian_gives_its_hottest_key_a_twenty_sixth() {
        let shares = popularity(Distribution::Zipfian, 10_000);
        let [first, second] = [0, 1].map(|rank| shares[(scramble(rank) % 10_000) as usize]);
        assert!((first - 0.038).abs() < 0.003 && (second - 0.019).abs() < 0.003);
        assert!(shares.iter().all(|&share| share <= first));
    }

    #[test]
    fn latest_favours_the_smallest_distances() {
        let shares = popularity(Distribution::Latest, 1_000);
        assert!((shares[0] - 0.129).abs() < 0.005);
        assert!(shares[0] > shares[1] && shares[1] > shares[10] && shares[10] > shares[999]);
    }

    #[test]
    fn operations_come_in_their_proportions() {
        let mix = Mix {
            read: 0.1,
            update: 0.15,
            insert: 0.2,
            scan: 0.3,
            read_modify_write: 0.25,
        };
        let workload = Workload {
            max_scan_length: 3,
            ..Workload::new(10, mix, Distribution::Uniform)
        };
        let steps = &steps(workload, 1)[0];
        for (operation, expected) in [
            (Operation::Read, 0.1),
            (Operation::Update, 0.15),
            (Operation::Insert, 0.2),
            (Operation::Scan(1), 0.1),
            (Operation::Scan(2), 0.1),
            (Operation::Scan(3), 0.1),
            (Operation::ReadModifyWrite, 0.25),
        ] {
            let count = steps.iter().filter(|step| step.0 == operation).count();
            assert!(
                (count as f64 / STEPS as f64 - expected).abs() < 0.006,
                "{operation:?}"
            );
        }
    }

    #[test]
    fn the_seed_decides_the_script_and_threads_differ() {
        let workload = Workload::new(1_000, Mix::A, Distribution::Zipfian);
        let script = steps(workload, 1);
        assert!(script == steps(workload, 1) && script != steps(workload, 2));
        assert!(script[0] != script[1]);
    }
}
