//! The set, against std's.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::collections::BTreeSet;
use std::thread;

use versionlock::HashSet;

#[test]
fn it_agrees_with_std() {
    let (mut set, mut model) = (HashSet::new(), BTreeSet::new());
    for step in 0..2_000u32 {
        let value = (step * step % 101).to_string();
        match step % 3 {
            0 => assert_eq!(set.remove(value.as_str()), model.remove(&value)),
            _ => assert_eq!(set.insert(value.clone()), model.insert(value.clone())),
        }
        assert_eq!(set.get(value.as_str()).as_deref(), model.get(&value));
        assert_eq!(set.contains(&value), model.contains(&value));
        assert_eq!(set.len(), model.len());
    }
    set.retain(|value| value.len() == 2);
    model.retain(|value| value.len() == 2);
    set.shrink_to_fit();
    assert_eq!(BTreeSet::from_iter(set.clone()), model);
    assert_eq!(BTreeSet::from_iter(set.iter().map(|it| it.clone())), model);
    assert_eq!(BTreeSet::from_iter(set.drain().map(|it| it.clone())), model);
    set.extend(["last".to_owned()]);
    assert_eq!(format!("{set:?}"), r#"{"last"}"#);
}

#[test]
fn each_value_is_new_to_one_thread() {
    let set = HashSet::new();
    let insert_all = || (0..20_000).filter(|&value| set.insert(value)).count();
    let new = thread::scope(|scope| {
        let threads = [(); 6].map(|()| scope.spawn(insert_all));
        threads.map(|thread| thread.join().unwrap())
    });
    assert_eq!((new.iter().sum(), set.len()), (20_000, 20_000));
}
