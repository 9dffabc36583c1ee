//! The same tree with every link a transactional variable.

use std::cell::Cell;
use std::sync::Arc;

use fast_stm::{StmClosureResult, TVar, Transaction, atomically};
use harness_core::families::churn::{Caller, Key, Set, Update, in_order};

use super::keys::{Int, KeyType};

type Link = TVar<Option<Arc<Node>>>;

pub struct Transactional(Link);

struct Node {
    key: Key,
    links: [Link; 2],
}

impl Transactional {
    fn run(
        &self,
        caller: &mut Caller,
        key: Key,
        at_key: impl Fn(&mut Transaction, &Link, Option<Arc<Node>>) -> StmClosureResult<bool>,
    ) -> bool {
        let attempts = Cell::new(0);
        let result = atomically(|log| {
            attempts.set(attempts.get() + 1);
            let (mut above, mut here) = (None::<(Arc<Node>, usize)>, self.0.read(log)?);
            while let Some(side) = here.as_ref().and_then(|node| Int::side(&key, &node.key)) {
                let (node, _) = above.insert((here.expect("it has a key"), side));
                here = node.links[side].read(log)?;
            }
            at_key(
                log,
                above
                    .as_ref()
                    .map_or(&self.0, |(node, side)| &node.links[*side]),
                here,
            )
        });
        caller.aborts += attempts.get() - 1;
        result
    }
}

fn remove(log: &mut Transaction, link: &Link, node: &Node) -> StmClosureResult<()> {
    let (mut successor, mut above) = match (node.links[0].read(log)?, node.links[1].read(log)?) {
        (Some(_), Some(right)) => (right, node.links[1].clone()),
        (left, right) => return link.write(log, left.or(right)),
    };
    while let Some(lower) = successor.links[0].read(log)? {
        (above, successor) = (successor.links[0].clone(), lower);
    }
    let rest = successor.links[1].read(log)?;
    above.write(log, rest)?;
    link.write(
        log,
        Some(Arc::new(Node {
            key: successor.key,
            links: node.links.clone(),
        })),
    )
}

impl Set for Transactional {
    type Variant = ();

    const ABORTS: bool = true;
    const IS_LIST: bool = false;

    fn new(_: usize, _: usize, (): ()) -> Self {
        Self(TVar::new(None))
    }

    fn contains(&self, caller: &mut Caller, _: usize, key: Key) -> bool {
        self.run(caller, key, |_, _, here| Ok(here.is_some()))
    }

    fn update(&self, caller: &mut Caller, _: usize, update: Update, key: Key) -> bool {
        self.run(caller, key, |log, link, here| {
            match (update, here) {
                (Update::Insert, None) => link.write(
                    log,
                    Some(Arc::new(Node {
                        key,
                        links: [None, None].map(TVar::new),
                    })),
                )?,
                (Update::Remove, Some(node)) => remove(log, link, &node)?,
                _ => return Ok(false),
            }
            Ok(true)
        })
    }

    fn keys(&mut self, _: usize) -> Vec<Key> {
        in_order(self.0.clone(), |link| {
            link.read_atomic()
                .map(|node| (node.key, node.links.clone()))
        })
    }
}
