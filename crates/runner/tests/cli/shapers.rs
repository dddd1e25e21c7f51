//! Credits, gates, regulators and preemption: figures by hand, refusals, and attacks on the bounds.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::sandbox::{Sandbox, assert_near};

/// A frame of `a` takes 80 µs, and one of `low` 120 µs.
fn port(shapers: &str) -> Sandbox {
    Sandbox::new(&format!(
        "horizon = '20 ms'
        [link]\ncapacity = '100 Mbps'\nscheduler = 'fifo'\npacketized = true\n{shapers}
        [[flow]]\nname = 'a'\npriority = 6\ncount = 3\ndelay_target = '1 us'
        source = {{ kind = 'periodic', period = '2 ms', size = '1000 B' }}
        [[flow]]\nname = 'low'\nsource = {{ kind = 'periodic', period = '1 ms', size = '1500 B' }}"
    ))
}

#[test]
fn a_ring_without_propagation_runs_under_preemption_as_one_with_next_to_none() {
    let delays = |delay: &str| {
        let mut text = format!(
            "horizon = '20 ms'\noutput.report = false
            [link_defaults]\nscheduler = 'fifo'\npacketized = true
            express = [1]\nidle_slope = {{ 0 = '60%' }}\ndelay = '{delay}'\n"
        );
        // At equal rates frames would meet in ties, which any propagation breaks.
        for (link, rate) in [97.31, 100.0, 103.17].into_iter().enumerate() {
            let path = [link, (link + 1) % 3].map(|own| format!("l{own}"));
            text += &format!("[[link]]\nname = 'l{link}'\ncapacity = '{rate} Mbps'\n");
            for (priority, size) in [(0, 1400), (1, 200)] {
                text += &format!(
                    "[[flow]]\nname = 'f{link}-{priority}'\npriority = {priority}\npath = {path:?}
                    source = {{ kind = 'poisson', per_second = 2000, size = '{size} B' }}\n"
                );
            }
        }
        let sandbox = Sandbox::new(&text);
        sandbox.fluidgps("run a.toml --out out").exits(0);
        let rows = sandbox.table("out/summary.csv");
        let of = |column| rows.iter().map(move |row| row.number(column));
        Vec::from_iter(of("max_delay_s").chain(of("mean_backlog_bits")))
    };
    let [without, with] = ["0 s", "1e-12 s"].map(delays);
    assert_eq!(without.len(), 12);
    for (without, with) in without.into_iter().zip(with) {
        assert_near(without / with, 1.0, 1e-6);
    }
}

#[test]
fn each_shaper_has_the_delay_that_is_worked_by_hand() {
    let gates =
        "gates = [{ open = [6], duration = '400 us' }, { open = [0], duration = '600 us' }]";
    let cases = [
        // A lower frame, the credit for two frames, and its own transmission.
        (
            "idle_slope = { 6 = '25 Mbps' }",
            640.0 + 80.0,
            120.0 + 640.0 + 80.0,
        ),
        // It just misses its window, and then all three are sent.
        (gates, 80.0 + 600.0 + 240.0, 80.0 + 600.0 + 240.0),
        // At most 144 B of the lower frame are in the way.
        ("express = [6]", 240.0 + 6.7, 240.0 + 11.52),
    ];
    for (shapers, least, bound) in cases {
        let sandbox = port(shapers);
        sandbox.attack(true);
        let row = sandbox.row("w/bounds.csv", "a");
        assert_near(1e6 * row.number("delay_bound_s"), bound, 1e-6);
        assert!(
            1e6 * row.number("reached_delay_s") > least - 0.01,
            "{row:?}"
        );
    }
}

#[test]
fn a_witness_replays_with_its_gates() {
    let sandbox =
        port("gates = [{ open = [6], duration = '400 us' }, { open = [0], duration = '600 us' }]");
    sandbox.attack(true);
    sandbox
        .fluidgps("run w/witness-0-0-a.toml --out replay")
        .exits(0);
    let reached = sandbox.row("w/bounds.csv", "a").number("reached_delay_s");
    let replayed = sandbox.row("replay/summary.csv", "a").number("max_delay_s");
    assert_near(replayed, reached, 1e-12);
}

#[test]
fn an_overloaded_class_has_no_bound_and_says_why() {
    let sandbox = port("idle_slope = { 6 = '10%' }");
    let ran = sandbox.fluidgps("bounds a.toml --out b").exits(0);
    let words = ran.stdout.replace('\n', " ");
    assert!(
        words.contains("priority 6 sends 12 Mbps, and its slope gives 10 Mbps"),
        "{words}"
    );
    assert_eq!(&sandbox.row("b/bounds.csv", "a")["delay_bound_s"], "inf");
    assert_ne!(&sandbox.row("b/bounds.csv", "low")["delay_bound_s"], "inf");
}

#[test]
fn what_cannot_work_is_refused_by_name() {
    let gate = |open: &str, time: &str| {
        format!(
            "gates = [{{ open = {open}, duration = '{time}' }}, {{ open = [0], duration = '1 ms' }}]"
        )
    };
    let cases = [
        (gate("[6]", "79 us"), "fits no window of priority 6"),
        (gate("[]", "1 ms"), "no window opens priority 6"),
        (gate("[6]", "0 us"), "must be above 0"),
        (
            gate("[6]", "1 ms") + "\nexpress = [6]",
            "preemption together with gates",
        ),
        ("express = [0]".into(), "the higher priority 6 is not"),
        (
            "idle_slope = { 6 = '101 Mbps' }".into(),
            "above the link's 100 Mbps",
        ),
        ("idle_slope = { six = '1 Mbps' }".into(), "is no priority"),
        ("idle_slope = '1 Mbps'".into(), "a slope for each priority"),
        ("ats = [6]\npriorities = false".into(), "priorities = false"),
        (
            "ats = [6]\nline_rate = '1 Gbps'".into(),
            "one constant rate",
        ),
    ];
    for (shapers, message) in cases {
        port(&shapers).run("").refuses(message).tells("a.toml:");
    }
    let sandbox = port("ats = [6]");
    sandbox.write("a.toml", sandbox.read("a.toml").replace("'fifo'", "'wfq'"));
    sandbox
        .run("")
        .refuses("a shaper over wfq is not supported");
}

#[test]
fn a_slope_is_swept_sized_and_tuned_to_the_least() {
    let sandbox = port("idle_slope = { 6 = '25 Mbps' }");
    let target = "--set flow.a.delay_target=520us";
    sandbox
        .fluidgps(&format!("tune a.toml --change idle_slope {target} --out t"))
        .exits(0);
    let changes = sandbox.table("t/changes.csv");
    assert_eq!(changes.len(), 1);
    assert_eq!(
        [&changes[0]["kind"], &changes[0]["key"]],
        ["link", "idle_slope.6"]
    );
    // Two frames must be paid for in 320 µs, which takes 50 Mbps.
    let slope: f64 = changes[0]["after"]
        .trim_end_matches(" Mbps")
        .parse()
        .unwrap();
    assert!((50.0..51.0).contains(&slope), "{slope}");

    sandbox
        .fluidgps("bounds a.toml --set sweep.link.idle_slope.6=[25e6,50e6] --out s")
        .exits(0);
    let rows = sandbox.table("s/bounds.csv");
    assert_near(rows[2].number("delay_bound_s"), 520e-6, 1e-12);

    // A slope in bits a second stays as it is, so no link is fast enough. A share grows.
    sandbox
        .fluidgps(&format!("size a.toml {target} --out z"))
        .exits(1);
    let share = "--set link.idle_slope.6=25%";
    sandbox
        .fluidgps(&format!("size a.toml {target} {share} --out z"))
        .exits(0)
        .prints("161.538");
}

#[test]
fn a_port_that_idles_by_its_shapers_passes_a_check() {
    let sandbox = port("idle_slope = { 6 = '25 Mbps' }");
    sandbox.run("--set output.packets=true").exits(0);
    let check = "check a.toml --set measured.packets=out/packets.csv --out back";
    sandbox.fluidgps(check).exits(0);
    sandbox
        .fluidgps(&format!("{check} --set link.idle_slope.6=90%"))
        .exits(1);
}

#[test]
fn the_report_draws_credits_and_gates() {
    let sandbox = port(
        "idle_slope = { 6 = '50 Mbps' }
        gates = [{ open = [0, 6], duration = '700 us' }, { open = [], duration = '200 us' }]",
    );
    sandbox.run("").exits(0);
    let report = sandbox.read("out/report.html");
    assert!(report.contains("credit of 6") && report.contains("gate 0 open"));
    assert_eq!(sandbox.manifest("out")["format_version"], 5);
}

fn pick<T: Copy>(dice: &mut Xoshiro256PlusPlus, options: &[T]) -> T {
    *options.choose(dice).unwrap()
}

/// The keys of a link with the shapers that `kind` names.
fn shapers(dice: &mut Xoshiro256PlusPlus, kind: &str) -> String {
    let some =
        |dice: &mut Xoshiro256PlusPlus| Vec::from_iter((0..4).filter(|_| dice.random_bool(0.6)));
    let mut text = String::new();
    if kind.contains("credit") {
        for priority in some(dice) {
            text += &format!(
                "idle_slope.{priority} = '{} Mbps'\n",
                dice.random_range(15..40)
            );
        }
        text += pick(dice, &["", "guard_band_credit = 'frozen'\n"]);
    }
    if kind.contains("gate") {
        let mut entries = vec![(vec![0, 1, 2, 3], dice.random_range(130..400))];
        entries.extend((0..3).map(|_| (some(dice), dice.random_range(20..300))));
        if dice.random_bool(0.5) {
            entries = vec![(vec![3], 200), (vec![0, 1, 2], pick(dice, &[300, 800]))];
        }
        for (open, duration) in entries {
            text += &format!("[[link.gates]]\nopen = {open:?}\nduration = '{duration} us'\n");
        }
    }
    if kind.contains("ats") {
        text = format!("ats = {}\n{text}", pick(dice, &["[0, 1, 2, 3]", "[1, 3]"]));
    }
    if kind.contains("express") {
        text += pick(dice, &["express = [3]\n", "express = [2, 3]\n"]);
    }
    text
}

/// Up to four links in a row or in a ring, with periodic and adversarial flows.
fn network(seed: u64) -> String {
    const KINDS: [&str; 8] = [
        "credit",
        "gate",
        "credit gate",
        "ats",
        "express",
        "credit express",
        "credit ats",
        "gate ats",
    ];
    let dice = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let links = dice.random_range(1..5);
    let is_ring = links > 2 && dice.random_bool(0.3);
    let is_synchronized = seed.is_multiple_of(7);
    let mut text = format!(
        "horizon = '20 ms'\nreplications = 3\nsynchronized = {is_synchronized}
        output = {{ report = false, trajectory = 0 }}
        link_defaults = {{ capacity = '100 Mbps', scheduler = 'fifo', packetized = true }}\n"
    );
    for link in 0..links {
        let kind =
            KINDS[(seed as usize + link * usize::from(seed.is_multiple_of(3))) % KINDS.len()];
        let buffer = pick(dice, &["", "", "", "buffer = '4 kB'"]);
        let delay = pick(dice, &[0, 3]) + usize::from(is_ring && seed.is_multiple_of(2));
        text += &format!(
            "[[link]]\nname = 'l{link}'\ndelay = '{delay} us'\n{buffer}\n{}",
            shapers(dice, kind)
        );
    }
    for flow in 0..dice.random_range(2..7) {
        let first = dice.random_range(0..links);
        let hops = dice.random_range(1..=if is_ring { links } else { links - first });
        let path = Vec::from_iter((0..hops).map(|hop| format!("l{}", (first + hop) % links)));
        let size = pick(dice, &[64, 143, 144, 700, 1500]);
        let traffic = match dice.random_bool(0.7) {
            true => format!(
                "source = {{ kind = 'periodic', period = '{} ms', size = '{size} B', jitter = '{} us', random_offset = {} }}",
                pick(dice, &[1, 2, 4]),
                pick(dice, &[0, 0, 300, 1500]),
                !is_synchronized
            ),
            false => format!(
                "envelope = {{ burst = '{} B', rate = '4 Mbps' }}\nmax_packet = '{size} B'\nsource = 'adversary'",
                size * dice.random_range(1..5)
            ),
        };
        text += &format!(
            "[[flow]]\nname = 'f{flow}'\npriority = {}\ncount = {}\npath = {path:?}\ndelay_target = '1 us'\n{traffic}\n",
            dice.random_range(0..4),
            pick(dice, &[1, 1, 3])
        );
    }
    text
}

/// `FLUIDGPS_CASES=100` runs a hundred times as many.
#[test]
fn no_run_and_no_witness_passes_a_bound() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    let attack = |seed: u64| Sandbox::new(&network(seed)).attack(seed % 160 < 8);
    let ratios = Vec::from_iter((0..160 * factor).flat_map(attack));
    assert!(
        ratios.iter().filter(|&&ratio| ratio < 1.3).count() >= 5,
        "{ratios:?}"
    );
}
