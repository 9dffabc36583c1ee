//! Both locks under tokio, and under wakers that misbehave.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use tokio::task::{spawn, spawn_blocking, yield_now};
use tokio::time::{sleep, timeout};

const A_MOMENT: Duration = Duration::from_millis(5);

#[derive(Default)]
struct Counting(AtomicU32);

impl Wake for Counting {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

struct Panicking;

impl Wake for Panicking {
    fn wake(self: Arc<Self>) {
        panic!("a broken executor");
    }
}

macro_rules! on_both_locks {
    ($($module:ident: $Lock:ident),+) => {$(mod $module {
        use mocc_mql::$Lock as Lock;

        use super::*;

        #[tokio::test]
        async fn a_time_out_cancels_and_strands_nobody() {
            let lock = Lock::new(1);
            let reader = lock.read_async().await;
            let (writer, behind) = tokio::join!(timeout(A_MOMENT, lock.write_async()), lock.read_async());
            assert!(writer.is_err() && *behind == 1);
            drop((reader, behind));
            assert!(lock.try_write().is_some());
        }

        #[tokio::test]
        async fn the_branch_that_loses_a_select_lets_go() {
            let lock = Lock::new(1);
            let held = lock.write_async().await;
            let release = async move {
                sleep(A_MOMENT).await;
                drop(held);
            };
            // The writer's turn comes, and it is dropped before it is polled again.
            tokio::select! {
                biased;
                _ = lock.write_async() => panic!("the lock is held"),
                () = release => {}
            }
            assert!(lock.try_write().is_some());
        }

        #[tokio::test]
        async fn a_request_can_be_awaited() {
            let lock = Lock::new(1);
            let (held, request) = (lock.read(), lock.request_write());
            let (mut writer, ()) = tokio::join!(request.into_future(), async move { drop(held) });
            *writer += 1;
            drop(writer);
            assert_eq!(*lock.request_read().await, 2);
        }

        #[tokio::test(flavor = "multi_thread", worker_threads = 4)]
        async fn threads_and_tasks_share_it_and_guards_cross_awaits() {
            static TWINS: Lock<[u32; 2]> = Lock::new([0; 2]);
            let task = || async {
                for round in 0..200 {
                    let patience = Duration::from_micros(round % 3 * 500);
                    let mut twins = match timeout(patience, TWINS.write_async()).await {
                        Ok(twins) => twins,
                        Err(_) => TWINS.write_async().await,
                    };
                    twins[0] += 1;
                    yield_now().await;
                    twins[1] += 1;
                    drop(twins);
                    let twins = TWINS.read_async().await;
                    yield_now().await;
                    assert_eq!(twins[0], twins[1]);
                }
            };
            let thread = || (0..200).for_each(|_| TWINS.write().iter_mut().for_each(|twin| *twin += 1));
            let mut all = Vec::from_iter((0..32).map(|_| spawn(task())));
            all.extend((0..4).map(|_| spawn_blocking(thread)));
            for one in all {
                one.await.unwrap();
            }
            assert_eq!(*TWINS.read_async().await, [36 * 200; 2]);
        }

        #[test]
        fn the_latest_waker_is_woken_and_none_is_kept() {
            let (lock, counts) = (Lock::new(()), [(); 3].map(|()| Arc::new(Counting::default())));
            let poll = |future: std::pin::Pin<&mut _>, waker: usize| {
                let waker = Waker::from(Arc::clone(&counts[waker]));
                Future::poll(future, &mut Context::from_waker(&waker)).is_ready()
            };
            let (held, mut moved) = (lock.write(), pin!(lock.write_async()));
            assert!(!poll(moved.as_mut(), 0) && !poll(moved.as_mut(), 1));
            assert!(!poll(pin!(lock.write_async()), 2));
            drop(held);
            assert!(poll(moved, 1));
            assert_eq!(counts.each_ref().map(|count| count.0.load(SeqCst)), [0, 1, 0]);
            assert_eq!(counts.each_ref().map(Arc::strong_count), [1; 3]);
        }

        #[test]
        fn a_waker_that_panics_strands_nobody() {
            let (lock, waker) = (Lock::new(()), Waker::from(Arc::new(Panicking)));
            let (held, mut first) = (lock.write(), pin!(lock.read_async()));
            assert!(first.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            let second = lock.request_read();
            drop(held);
            assert!(first.poll(&mut Context::from_waker(&waker)).is_ready());
            assert!(second.is_granted());
        }
    })+};
}

on_both_locks!(strict: RwLock, bypass: BypassRwLock);
