//! One lock among tasks. They are dealt to the workers, each of which is a small executor, so that
//! the runner places the threads and every lock meets the same scheduler.

use std::cell::Cell;
use std::future::poll_fn;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::task::{Context, Poll, Wake, Waker};

use harness_core::check::expect_equal;
use harness_core::contender::Role::{Ours, Peer};
use harness_core::contender::{Contender, Finished, Verdict};
use harness_core::experiment::{Case, Lineup, Shape, Sizing};
use harness_core::ring::{Replay, Ring};
use sync_core::CachePadded;

use super::{Twins, UNFAIR, check_exclusion};

const WRITE_SHARE: f64 = 0.1;
/// A task gives way to the others after this many operations, as under tokio's budget.
const OPERATIONS_PER_TURN: u64 = 128;

#[derive(Clone, Copy)]
pub(super) struct Setup {
    pub(super) tasks: usize,
    /// Whether a task also gives way while it holds the lock, as it would to await I/O.
    pub(super) suspends_inside: bool,
}

pub(super) struct Inputs {
    setup: Setup,
    writes: Vec<Ring<bool>>,
}

pub(super) trait AsyncLock: Default + Sync + 'static {
    fn shared(&self) -> impl Future<Output = impl Deref<Target = Twins>>;
    fn exclusive(&self) -> impl Future<Output = impl DerefMut<Target = Twins>>;
}

macro_rules! async_locks {
    ($($lock:ty: $read:ident, $write:ident;)+) => {$(
        impl AsyncLock for $lock {
            #[inline(always)]
            fn shared(&self) -> impl Future<Output = impl Deref<Target = Twins>> {
                self.$read()
            }

            #[inline(always)]
            fn exclusive(&self) -> impl Future<Output = impl DerefMut<Target = Twins>> {
                self.$write()
            }
        }
    )+};
}

async_locks! {
    mocc_mql::RwLock<Twins>: read_async, write_async;
    mocc_mql::BypassRwLock<Twins>: read_async, write_async;
    tokio::sync::RwLock<Twins>: read, write;
    async_lock::RwLock<Twins>: read, write;
}

pub fn cases(_: Sizing) -> Result<Vec<Case>, String> {
    let cases = [
        ("tasks-1", 1, false),
        ("tasks-64", 64, false),
        ("tasks-64-held", 64, true),
    ];
    let case = |(name, tasks, suspends_inside)| {
        lineup(
            name,
            Setup {
                tasks,
                suspends_inside,
            },
        )
        .with::<Shared<mocc_mql::RwLock<_>>>("mql", Ours)
        .with::<Shared<mocc_mql::BypassRwLock<_>>>("mql-bypass", Ours)
        .with::<Shared<tokio::sync::RwLock<_>>>("tokio", Peer)
        .with::<Shared<async_lock::RwLock<_>>>("async-lock", Peer)
        .caveat(UNFAIR)
        .case()
    };
    Ok(cases.map(case).into())
}

pub(super) fn lineup(name: &str, setup: Setup) -> Lineup<Inputs> {
    Lineup::new(name, move |shape: Shape| Inputs {
        setup,
        writes: shape.per_thread(|rng| Ring::coin(WRITE_SHARE, rng)),
    })
}

pub(super) struct Shared<L> {
    lock: CachePadded<L>,
    inputs: Arc<Inputs>,
    writes: u64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    writes: u64,
    wrong_reads: u64,
}

/// What a worker and its tasks tell each other.
#[derive(Default)]
struct Board {
    /// Operations that the worker has not yet reported as steps.
    unreported: Cell<u64>,
    is_over: Cell<bool>,
    tally: Cell<Tally>,
}

type Task<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;

pub(super) struct Executor<'a> {
    /// `None` once it has ended.
    tasks: Vec<Option<(Task<'a>, Waker)>>,
    ready: Receiver<usize>,
    board: Rc<Board>,
}

struct Alarm {
    task: usize,
    ready: Sender<usize>,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // A wake-up may come after the executor has finished.
        let _ = self.ready.send(self.task);
    }
}

impl<'a> Executor<'a> {
    #[inline(never)]
    fn new(count: usize, make: &dyn Fn(usize, Rc<Board>) -> Task<'a>) -> Self {
        let ((sender, ready), board) = (channel(), Rc::default());
        let start = |task| {
            let ready = sender.clone();
            let waker = Waker::from(Arc::new(Alarm { task, ready }));
            waker.wake_by_ref();
            Some((make(task, Rc::clone(&board)), waker))
        };
        Self {
            tasks: (0..count).map(start).collect(),
            ready,
            board,
        }
    }

    /// Sleeps until a task is ready, and polls it.
    fn poll_one(&mut self) {
        let slot = &mut self.tasks[self.ready.recv().expect("a task is left")];
        slot.take_if(|(task, waker)| {
            task.as_mut()
                .poll(&mut Context::from_waker(waker))
                .is_ready()
        });
    }

    #[inline(never)]
    fn run_to_the_end(mut self) -> Tally {
        self.board.is_over.set(true);
        while self.tasks.iter().any(Option::is_some) {
            self.poll_one();
        }
        self.board.tally.get()
    }
}

async fn give_way() {
    let mut has_waited = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

async fn work<L: AsyncLock>(
    lock: &L,
    mut writes: Replay<'_, bool>,
    suspends_inside: bool,
    board: Rc<Board>,
) {
    let (mut tally, mut written) = (Tally::default(), 0);
    while !board.is_over.get() {
        if *writes.advance() {
            let mut twins = lock.exclusive().await;
            twins[0] += 1;
            if suspends_inside {
                give_way().await;
            }
            twins[1] += 1;
            (written, tally.writes) = (twins[1], tally.writes + 1);
        } else {
            let twins = lock.shared().await;
            if suspends_inside {
                give_way().await;
            }
            tally.wrong_reads += u64::from(twins[0] != twins[1] || twins[0] < written);
        }
        board.unreported.set(board.unreported.get() + 1);
        if writes.position().is_multiple_of(OPERATIONS_PER_TURN) {
            give_way().await;
        }
    }
    board.tally.update(|total| Tally {
        writes: total.writes + tally.writes,
        wrong_reads: total.wrong_reads + tally.wrong_reads,
    });
}

#[inline(never)]
fn block_on(task: Task<'_>) {
    let task = Cell::new(Some(task));
    Executor::new(1, &|_, _| task.take().expect("it is made once")).run_to_the_end();
}

impl<L: AsyncLock> Contender for Shared<L> {
    type Inputs = Inputs;
    type Variant = ();
    type Worker<'a> = Executor<'a>;
    type Tally = Tally;

    fn build(inputs: Arc<Inputs>, (): ()) -> Self {
        Self {
            lock: CachePadded::default(),
            inputs,
            writes: 0,
        }
    }

    fn worker(&self, thread: usize) -> Executor<'_> {
        let Inputs { setup, writes } = &*self.inputs;
        let count = (thread..setup.tasks).step_by(writes.len()).count();
        Executor::new(count, &|task, board| {
            let writes = writes[thread].replay_from(task as u64 * 1_021);
            Box::pin(work(&*self.lock, writes, setup.suspends_inside, board))
        })
    }

    fn begin_batch<'a>(&'a self, executor: &mut Executor<'a>, wanted: u64) -> u64 {
        if executor.tasks.is_empty() { 0 } else { wanted }
    }

    fn operations_per_step(&self) -> u64 {
        OPERATIONS_PER_TURN
    }

    fn step<'a>(&'a self, executor: &mut Executor<'a>) {
        while executor.board.unreported.get() < OPERATIONS_PER_TURN {
            executor.poll_one();
        }
        executor
            .board
            .unreported
            .update(|it| it - OPERATIONS_PER_TURN);
    }

    fn finish<'a>(&'a self, executor: Executor<'a>) -> Tally {
        executor.run_to_the_end()
    }

    fn verify(&mut self, run: Finished<Tally>) -> Verdict {
        for tally in &run.tallies {
            expect_equal("torn or stale reads", tally.wrong_reads, 0)?;
            self.writes += tally.writes;
        }
        let (lock, mut twins) = (&*self.lock, Twins::default());
        block_on(Box::pin(async { twins = *lock.shared().await }));
        expect_equal("writes", twins, [self.writes; 2])?;
        check_exclusion(
            &|inside| block_on(Box::pin(async { _ = (lock.shared().await, inside()) })),
            &|inside| block_on(Box::pin(async { _ = (lock.exclusive().await, inside()) })),
        )?;
        Ok(Vec::new())
    }
}
