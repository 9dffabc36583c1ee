//! More threads than cores on one map, counting every drop.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};
use std::thread;

use versionlock::{HashMap, InlineMap};

const THREADS: u64 = 8;

fn on_threads(work: impl Fn(u64) + Sync) {
    thread::scope(|scope| {
        for id in 0..THREADS {
            let work = &work;
            scope.spawn(move || work(id));
        }
    });
}

/// Owns heap memory that repeats its number, and counts itself in `live`.
struct Counted<'a> {
    number: u64,
    text: String,
    live: &'a AtomicIsize,
}

impl<'a> Counted<'a> {
    fn new(number: u64, live: &'a AtomicIsize) -> Self {
        live.fetch_add(1, Relaxed);
        let text = number.to_string();
        Self { number, text, live }
    }

    fn checked(&self) -> u64 {
        assert_eq!(self.text.parse(), Ok(self.number));
        self.number
    }
}

impl Clone for Counted<'_> {
    fn clone(&self) -> Self {
        Self::new(self.number, self.live)
    }

    fn clone_from(&mut self, source: &Self) {
        self.number = source.number;
        self.text.clone_from(&source.text);
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.checked();
        self.live.fetch_sub(1, Relaxed);
    }
}

#[test]
fn every_operation_at_once_drops_each_value_once() {
    let live = AtomicIsize::new(0);
    let map = HashMap::<String, Counted>::new();
    on_threads(|id| {
        for round in 0..30_000u64 {
            let mixed = (round * THREADS + id).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
            let number = mixed % (1 + round / 20);
            let (key, value) = (number.to_string(), || Counted::new(number, &live));
            let seen = match mixed / 4096 % 1000 {
                0 => {
                    map.retain(|_, value| value.checked() % 2 == 0);
                    None
                }
                1 => {
                    let agree = |(key, value): (&String, &Counted)| *key == value.text;
                    assert!(map.iter().all(|(key, value)| agree((&key, &value))));
                    assert!(map.drain().all(|(key, value)| agree((&key, &value))));
                    map.reclaim();
                    None
                }
                2..100 => {
                    map.compute_many([key.clone(), format!("{}", number + 1)], |entries| {
                        entries[0].set(value());
                        entries[1].remove();
                    });
                    None
                }
                100..200 => map.insert(key, value()),
                200..300 => map.get(&key).inspect(|_| _ = map.overwrite(&key, &value())),
                300..400 => map.try_insert(key, value()).ok(),
                400..500 => Some(map.upsert(key, |_| value())),
                500..600 => map.update(&key, |_| value()),
                600..800 => map.remove(&key),
                _ => map.get(&key),
            };
            assert!(seen.is_none_or(|value| value.checked() == number));
        }
    });
    assert_eq!(map.len(), map.iter().count());
    drop(map);
    assert_eq!(live.into_inner(), 0);
}

#[test]
fn growth_loses_nothing_and_hides_nothing() {
    const EACH: u64 = 40_000;
    let map = InlineMap::<u64, [u64; 2]>::new();
    on_threads(|id| {
        for index in 0..EACH {
            let key = index * THREADS + id;
            assert_eq!(map.insert(key, [key; 2]), None);
            let earlier = index / 2 * THREADS + id;
            assert_eq!(map.get(&earlier), Some([earlier; 2]));
            if index % 10_000 == 9_999 {
                let mine = map.keys().filter(|key| key % THREADS == id);
                assert_eq!(mine.count() as u64, index + 1);
            }
        }
    });
    assert_eq!(map.len() as u64, THREADS * EACH);
    assert!((map.len() * 2 / 3..map.len() * 2).contains(&map.capacity()));
    assert!((0..THREADS * EACH).all(|key| map.get(&key) == Some([key; 2])));
}

#[test]
fn no_increment_is_lost() {
    let (inline, boxed) = (InlineMap::<u64, u64>::new(), HashMap::<u64, u64>::new());
    on_threads(|_| {
        for round in 0..20_000 {
            inline.upsert(round % 4, |count| count.unwrap_or(&0) + 1);
            boxed.compute(round % 4, |entry| entry.set(entry.get().unwrap_or(&0) + 1));
        }
    });
    assert_eq!(Vec::from_iter(inline.values()), [THREADS * 5_000; 4]);
    assert!(boxed.values().map(|count| *count).eq([THREADS * 5_000; 4]));
}

#[test]
fn one_of_many_inserters_wins() {
    let (map, wins) = (HashMap::new(), AtomicIsize::new(0));
    on_threads(|id| {
        for key in 0..20_000 {
            if map.try_insert(key, id).is_ok() {
                wins.fetch_add(1, Relaxed);
            }
        }
    });
    assert_eq!((wins.into_inner(), map.len()), (20_000, 20_000));
}

#[test]
fn transfers_conserve_the_total_while_the_map_grows() {
    let accounts = Vec::from_iter(0..6u64);
    let map = InlineMap::<u64, u64>::from_iter(accounts.iter().map(|&account| (account, 100)));
    on_threads(|id| {
        for round in 0..5_000 {
            let from = (id + round) % 6;
            map.compute_many([from, (from + 1 + id % 5) % 6], |entries| {
                let sum: u64 = entries.iter().filter_map(|entry| entry.get()).sum();
                entries[0].remove();
                entries[1].set(sum);
            });
            map.insert(6 + round * THREADS + id, 0);
            assert_eq!(
                map.get_many(&accounts).into_iter().flatten().sum::<u64>(),
                600
            );
        }
    });
}

#[test]
fn a_key_that_is_being_overwritten_is_never_missed() {
    let map = HashMap::from([("key".to_owned(), 0)]);
    let done = AtomicBool::new(false);
    on_threads(|id| {
        if id == 0 {
            (1..100_000).for_each(|value| drop(map.insert("key".to_owned(), value)));
            done.store(true, Relaxed);
        }
        let mut newest = 0;
        while !done.load(Relaxed) {
            let value = *map.get("key").expect("the key is always there");
            assert!(value >= newest);
            newest = value;
        }
    });
}

#[test]
fn len_is_always_a_length_that_the_map_had() {
    let map = HashMap::from([(0, 0)]);
    on_threads(|id| {
        for round in 0..600_000 {
            match id % 2 {
                0 => drop(map.insert(1, round)),
                _ => drop(map.remove(&1)),
            }
            assert!((1..=2).contains(&map.len()));
        }
    });
}

#[test]
fn a_reused_buffer_is_never_one_that_is_being_read() {
    let map = HashMap::<_, _>::from_iter((0..3).map(|key| (key, String::new())));
    on_threads(|id| {
        let mut held = std::collections::VecDeque::new();
        for round in 0..20_000 {
            assert!(map.overwrite(&(round % 3), &format!("{id} {round}")));
            let value = map.get(&((round + 1) % 3)).unwrap();
            held.push_back((value.clone(), value));
            if held.len() > 4 * id as usize {
                let (copy, value) = held.pop_front().unwrap();
                assert_eq!(copy, *value);
            }
        }
    });
}

/// Each thread writes its key and then reads the other's, so one of them has to see the other.
/// It takes a release build to overtake a buffered store.
#[test]
fn a_replacement_is_visible_when_its_call_returns() {
    const ROUNDS: usize = 2_000_000;
    let map = InlineMap::with_capacity(4_096);
    map.insert_batch([(0, 0), (1, 0)]);
    let run = |own: usize| {
        let step = |round| {
            map.insert(own, round);
            map.get(&(1 - own)).unwrap()
        };
        Vec::from_iter([0].into_iter().chain((1..=ROUNDS).map(step)))
    };
    let [first, second] = thread::scope(|scope| {
        [0, 1]
            .map(|own| scope.spawn(move || run(own)))
            .map(|it| it.join().unwrap())
    });
    for (round, &seen) in first.iter().enumerate().skip(1) {
        // The other thread's next write came after this read, and so after this round's write.
        assert!(second.get(seen + 1).is_none_or(|&it| it >= round));
    }
}
