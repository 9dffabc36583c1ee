//! Bad options get exit code 2 and a cause, before anything runs.

use crate::harness;

#[test]
fn bad_options_are_refused_by_name() {
    for (arguments, mentions) in [
        ("versionlok", ["versionlock"].as_slice()),
        (
            "versionlock ycbs",
            &["experiment `ycbs`", "did you mean `ycsb`"],
        ),
        ("versionlock --cases a-zipf,z", &["case `z`", "d-latest"]),
        ("versionlock --cases ,", &["--cases", "expected a name"]),
        (
            "versionlock --contenders dashmapp",
            &["did you mean `dashmap`"],
        ),
        (
            "versionlock ycsb-strings --contenders leapfrog",
            &["contender `leapfrog`"],
        ),
        ("versionlock --threads 0", &["--threads", "from 1 to 4096"]),
        ("versionlock --threads 1,two", &["--threads", "two"]),
        ("versionlock --threads 99999999999999999999", &["--threads"]),
        ("versionlock --duration 100", &["--duration", "unit"]),
        ("versionlock --duration 0s", &["--duration", "1ms"]),
        ("versionlock --duration 999years", &["--duration", "1h"]),
        ("versionlock --repeats 0", &["--repeats"]),
        ("versionlock --busy many", &["--busy", "from 0 to 4096"]),
        ("versionlock --patience 0s", &["--patience"]),
        (
            "compare no-such-file other",
            &["no-such-file", "cannot read"],
        ),
        ("versionlock --seed x", &["--seed"]),
        ("versionlock --format xml", &["--format", "json"]),
        ("versionlock --size 0", &["--size"]),
        ("versionlock --size 9 --full", &["--size", "--full"]),
        ("versionlock ycsb --all", &["--all"]),
        (
            "versionlock --cpu-node 4000",
            &["--cpu-node", "no NUMA node 4000"],
        ),
        ("versionlock --memory-node 4000", &["--memory-node"]),
        ("versionlock -p recordcount=5", &["-p needs --workload"]),
        ("versionlock --workload w -p recordcount", &["KEY=VALUE"]),
        ("versionlock --workload w --full", &["-p recordcount"]),
        (
            "versionlock --workload no-such-file",
            &["no-such-file", "cannot read"],
        ),
        ("workload .", &["cannot read"]),
    ] {
        harness(arguments.split(' ')).assert_refused(mentions);
    }
}
