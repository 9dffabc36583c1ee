//! The shape of each request distribution.

use super::*;
use crate::families::ycsb::Numbers;

const STEPS: u64 = ring::SHORTEST as u64;

/// Two laps of each thread's script, with no record inserted.
fn steps(workload: Workload, threads: usize, seed: u64) -> Vec<Vec<(Operation, Number)>> {
    let shape = Shape {
        threads,
        seed,
        duration: Default::default(),
    };
    let script = Script::<Numbers>::draw(workload, shape);
    let step = |thread: usize, position| {
        let number = script.number_at(thread, position, script.workload.records);
        (script.threads[thread].at(position).operation, number)
    };
    let laps = |thread| (0..2 * STEPS).map(|at| step(thread, at)).collect();
    (0..threads).map(laps).collect()
}

/// The share of the steps that each record gets.
fn shares(workload: Workload) -> Vec<f64> {
    let mut shares = vec![0.0; workload.records as usize];
    for (_, number) in &steps(workload, 1, 1)[0] {
        shares[*number as usize] += 0.5 / STEPS as f64;
    }
    shares
}

fn popularity(distribution: Distribution, records: u64) -> Vec<f64> {
    shares(Workload::new(records, Mix::C, distribution))
}

fn are_all_near(shares: &[f64], expected: f64) -> bool {
    let is_near = |share: &f64| (share - expected).abs() <= 0.02 * expected.sqrt();
    shares.iter().all(is_near)
}

#[test]
fn uniform_favours_nobody() {
    assert!(are_all_near(&popularity(Distribution::Uniform, 10), 0.1));
}

#[test]
fn zipfian_gives_its_hottest_key_a_twenty_sixth() {
    let shares = popularity(Distribution::Zipfian, 10_000);
    let [first, second] = [0, 1].map(|rank| shares[(scramble(rank) % 10_000) as usize]);
    assert!((first - 0.038).abs() < 0.003 && (second - 0.019).abs() < 0.003);
    assert!(shares.iter().all(|&share| share <= first));
}

#[test]
fn latest_favours_the_newest() {
    let shares = popularity(Distribution::Latest, 1_000);
    assert!((shares[999] - 0.129).abs() < 0.005);
    assert!(shares[999] > shares[998] && shares[998] > shares[989] && shares[989] > shares[0]);
}

#[test]
fn a_hotspot_is_even_inside_and_outside() {
    let hotspot = |records, operations| {
        let distribution = Distribution::Hotspot {
            records,
            operations,
        };
        popularity(distribution, 100)
    };
    let shares = hotspot(0.1, 0.9);
    assert!(are_all_near(&shares[..10], 0.09) && are_all_near(&shares[10..], 0.1 / 90.0));
    for nothing_on_one_side in [0.0, 1.0] {
        assert!(are_all_near(&hotspot(nothing_on_one_side, 0.5), 0.01));
    }
}

#[test]
fn exponential_puts_its_percentile_on_the_newest() {
    let exponential = |percentile, records| {
        let distribution = Distribution::Exponential {
            percentile,
            records,
        };
        popularity(distribution, 1_000)
    };
    let shares = exponential(90.0, 0.1);
    let sums = [900..1_000, 800..900, 700..800].map(|part| shares[part].iter().sum::<f64>());
    for (sum, expected) in sums.into_iter().zip([0.9, 0.09, 0.009]) {
        assert!(are_all_near(&[sum], expected), "{sums:?}");
    }
    for shares in [exponential(100.0, 0.5), exponential(50.0, 0.0)] {
        assert!(shares[999] > 0.999);
    }
}

#[test]
fn sequential_threads_take_the_records_in_turn_and_start_again() {
    let workload = Workload::new(1_001, Mix::D, Distribution::Sequential);
    for threads in [1, 3] {
        for (thread, steps) in steps(workload.clone(), threads, 1).iter().enumerate() {
            let named = steps.iter().filter(|step| step.0 != Operation::Insert);
            let in_turn = (thread as Number..).step_by(threads).map(|it| it % 1_001);
            assert!(named.zip(in_turn).all(|(step, number)| step.1 == number));
        }
    }
}

#[test]
fn requests_stay_within_the_clients_share() {
    let hotspot = Distribution::Hotspot {
        records: 0.2,
        operations: 0.8,
    };
    for distribution in [
        Distribution::Uniform,
        Distribution::Zipfian,
        Distribution::Sequential,
        hotspot,
    ] {
        let shares = shares(Workload {
            requested: 30..40,
            ..Workload::new(100, Mix::C, distribution)
        });
        let asked_for = (0..100).filter(|&number| shares[number] > 0.0);
        assert!(asked_for.eq(30..40), "{distribution:?}");
    }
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
    let steps = &steps(Workload::new(10, mix, Distribution::Uniform), 1, 1)[0];
    for (operation, expected) in [
        (Operation::Read, 0.1),
        (Operation::Update, 0.15),
        (Operation::Insert, 0.2),
        (Operation::Scan, 0.3),
        (Operation::ReadModifyWrite, 0.25),
    ] {
        let count = steps.iter().filter(|step| step.0 == operation).count();
        let share = count as f64 / steps.len() as f64;
        assert!(are_all_near(&[share], expected), "{operation:?}");
    }
}

#[test]
fn the_seed_decides_the_script_and_threads_differ() {
    let script = |seed| steps(Workload::new(1_000, Mix::A, Distribution::Zipfian), 2, seed);
    let first = script(1);
    assert!(first == script(1) && first != script(2) && first[0] != first[1]);
}
