//! Moves hash buckets between two shards while requests keep coming (section 5.1 of the paper).
//!
//! A request checks ownership and does its work in one protected region. So once `release` has
//! returned, no request is running on that bucket, and its data can be taken away.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use epvs::Epvs;

const BUCKETS: u16 = 16;
const CLIENTS: u64 = 4;
const REQUESTS_EACH: u64 = 50_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct BucketId(u16);

#[derive(Debug)]
struct NotOwner;

/// The buckets that a shard owns, each with its count of requests.
#[derive(Default)]
struct Shard(Epvs<HashMap<BucketId, AtomicU64>>);

impl Shard {
    fn process(&self, bucket: BucketId) -> Result<(), NotOwner> {
        let owned = self.0.enter();
        owned.get(&bucket).ok_or(NotOwner)?.fetch_add(1, Relaxed);
        Ok(())
    }

    fn acquire(&self, bucket: BucketId, count: u64) {
        self.0
            .advance(|owned| owned.insert(bucket, AtomicU64::new(count)));
    }

    /// Returns the bucket's data. A request that ran after this would be lost from it.
    fn release(&self, bucket: BucketId) -> Result<u64, NotOwner> {
        let count = self.0.advance(|owned| owned.remove(&bucket));
        count.map(AtomicU64::into_inner).ok_or(NotOwner)
    }
}

fn main() {
    let shards = &[Shard::default(), Shard::default()];
    let buckets = (0..BUCKETS).map(BucketId);
    buckets
        .clone()
        .for_each(|bucket| shards[0].acquire(bucket, 0));

    let mut migrations = 0;
    thread::scope(|scope| {
        let client = || {
            for bucket in buckets.clone().cycle().take(REQUESTS_EACH as usize) {
                // During a migration, neither shard owns the bucket.
                while shards.iter().all(|shard| shard.process(bucket).is_err()) {
                    thread::yield_now();
                }
            }
        };
        let clients = Vec::from_iter((0..CLIENTS).map(|_| scope.spawn(client)));
        for (from, to) in [(0, 1), (1, 0)].into_iter().cycle() {
            for bucket in buckets.clone() {
                let count = shards[from]
                    .release(bucket)
                    .expect("this shard owns every bucket");
                shards[to].acquire(bucket, count);
                migrations += 1;
            }
            if clients.iter().all(|client| client.is_finished()) {
                break;
            }
        }
    });

    let counts = shards
        .iter()
        .flat_map(|shard| buckets.clone().flat_map(|bucket| shard.release(bucket)));
    let total: u64 = counts.sum();
    assert_eq!(total, CLIENTS * REQUESTS_EACH);
    println!("all {total} requests were counted, across {migrations} migrations");
}

#[test]
fn no_request_runs_on_a_released_bucket() {
    main();
}
