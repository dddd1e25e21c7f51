//! Tight bounds and their witnesses, which attack them.

use std::collections::BTreeSet;

use rand::{RngExt, SeedableRng};

use crate::sandbox::{Sandbox, assert_near};

struct Dice(rand_xoshiro::Xoshiro256PlusPlus);

impl Dice {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.0.random_range(0..options.len())]
    }

    /// Links in a row or a ring, of one family of schedulers, with flows that share several of them.
    /// Some flows have no envelope, some overload a link, and some links drop.
    fn config(&mut self, family: &[&str]) -> String {
        let links = self.0.random_range(2..5);
        let is_ring = self.0.random_bool(0.25);
        let schedulers: Vec<_> = (0..links).map(|_| self.pick(family)).collect();
        let has_packets = schedulers.iter().any(|own| !["gps", "fifo"].contains(own));
        let has_buffers = self.0.random_bool(0.3);
        let has_weights = schedulers.iter().all(|own| !own.contains("fifo"));
        let mut text = "horizon = 1\n[output]\nreport = false\n".to_owned();
        for (link, scheduler) in schedulers.iter().enumerate() {
            let rate = self.pick(&[7, 10, 10, 16]);
            let latency = self.pick(&[0.0, 0.0, 0.5]);
            let delay = self.pick(&[0.25, if is_ring { 1.0 } else { 0.0 }]);
            text += &format!("[[link]]\nname = 'l{link}'\ndelay = {delay}\n");
            text += &format!("service_curve = {{ rate = {rate}, latency = {latency} }}\n");
            text += &match *scheduler {
                "packet fifo" => "scheduler = 'fifo'\npacketized = true\n".to_owned(),
                "drr" => "scheduler = 'drr'\nquantum = 2\n".to_owned(),
                other => format!("scheduler = '{other}'\n"),
            };
            if has_buffers && (!has_packets || !["gps", "fifo"].contains(scheduler)) {
                text += &format!("buffer = {}\n", self.pick(&[2, 5, 12, 40]));
            }
            if self.0.random_bool(0.6) {
                text += &format!("line_rate = {}\n", rate * self.pick(&[1, 3]));
            }
        }
        let priorities = self.pick(&[1, 1, 2]);
        for flow in 0..self.0.random_range(3..6) {
            let first = if flow < 2 {
                0
            } else {
                self.0.random_range(0..links)
            };
            let most = if is_ring { links } else { links - first };
            let length = if flow == 0 {
                most
            } else {
                self.0.random_range(1..=most)
            };
            let path =
                Vec::from_iter((first..first + length).map(|link| format!("l{}", link % links)));
            text += &format!("[[flow]]\nname = 'f{flow}'\npath = {path:?}\n");
            text += &format!("count = {}\n", self.pick(&[1, 1, 1, 2]));
            text += &format!("priority = {}\n", self.0.random_range(0..priorities));
            if has_weights {
                text += &format!("weight = {}\n", self.pick(&[1, 1, 4, 30]));
            }
            if has_packets {
                text += &format!("packet_size = {}\n", self.pick(&[1, 2]));
            }
            if length > 1 && flow > 0 && self.0.random_bool(0.2) {
                text += &format!("multicast = {{ near = {:?} }}\n", &path[..1]);
            }
            let burst = self.pick(&[2, 4, 9]);
            let rate = self.pick(&[0.5, 1.0, 1.0, 1.5]);
            text += &match self.0.random_range(0..16) {
                0 if flow > 1 => "source = 20\n".to_owned(),
                1 if flow > 1 => "envelope = { burst = 2, rate = 11 }\n".to_owned(),
                2..5 => format!(
                    "envelope = [{{ burst = 2, rate = 6 }}, {{ burst = {burst}, rate = {rate} }}]\n"
                ),
                _ => format!("envelope = {{ burst = {burst}, rate = {rate} }}\n"),
            };
        }
        text
    }
}

const FAMILIES: [&[&str]; 6] = [
    &["fifo"],
    &["gps"],
    &["packet fifo"],
    &["wfq", "wf2q"],
    &["fifo", "packet fifo", "gps"],
    &["gps", "wfq", "drr"],
];

/// The search for a witness climbs towards the bound, and every check is on in the run that it
/// finds. `FLUIDGPS_CASES=100` runs a hundred times as many.
#[test]
fn no_search_finds_timing_that_passes_a_tight_bound() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    let mut methods = BTreeSet::new();
    for seed in 0..12 * factor {
        let family = FAMILIES[seed as usize % FAMILIES.len()];
        let config = Dice(SeedableRng::seed_from_u64(seed)).config(family);
        let sandbox = Sandbox::new(&config);
        let ran = sandbox.run("--tight --worst-case f0/1 --quiet --threads 1");
        assert_eq!(
            ran.code,
            Some(0),
            "seed {seed}:\n{config}{}{}",
            ran.stdout,
            ran.stderr
        );
        methods.insert(sandbox.row("out/bounds.csv", "f0")["bound_method"].to_owned());
    }
    assert!(
        methods.contains("linear_program") && methods.contains("pay_once"),
        "{methods:?}"
    );
}

/// Four flows of 10 bits each across links of 10 bits a second. The worst case is 4 s.
fn four_flows(links: usize, more: &str) -> String {
    let keys = "scheduler = 'fifo'\nservice_curve = { rate = 10 }\nline_rate = 1e4\n";
    let link = |link| format!("[[link]]\nname = 'l{link}'\n{keys}");
    let path = Vec::from_iter((0..links).map(|link| format!("l{link}")));
    let links: String = (0..links).map(link).collect();
    format!(
        "horizon = 1\n{links}[[flow]]\nname = 'a'\ncount = 4\npath = {path:?}\nenvelope = {{ burst = 10, rate = 2 }}\n{more}"
    )
}

#[test]
fn a_target_that_only_the_program_guarantees_is_pointed_to_it() {
    let sandbox = Sandbox::new(&four_flows(8, "delay_target = 5"));
    let bounds = |flags: &str| {
        sandbox.fluidgps(&format!(
            "bounds a.toml --out out --require-targets {flags}"
        ))
    };
    bounds("--details")
        .exits(1)
        .prints("fluidgps bounds a.toml --tight=open");
    assert_eq!(
        &sandbox.row("out/bounds.csv", "a")["bound_method"],
        "pay_once"
    );
    for flag in ["--tight", "--set tight=true"] {
        bounds(flag).exits(0);
        let row = sandbox.row("out/bounds.csv", "a");
        assert_eq!(&row["bound_method"], "linear_program");
        assert_near(row.number("delay_bound_s"), 4.0, 1e-7);
        let parts = sandbox.table("out/hop_summary.csv");
        assert_near(
            parts.iter().map(|hop| hop.number("delay_part_s")).sum(),
            4.0,
            1e-7,
        );
    }
    let missed = bounds("--tight --set flow.a.delay_target=3").exits(1);
    assert!(!missed.stdout.contains("tighter bound"));
    sandbox
        .fluidgps("bounds a.toml --set tight=yes")
        .exits(2)
        .tells("tight");
}

#[test]
fn a_flow_that_higher_ones_can_starve_has_no_bound_however_the_rates_round() {
    let flow =
        |name: &str, keys: &str| format!("[[flow]]\nname = '{name}'\npath = ['a', 'b']\n{keys}\n");
    let higher = |rate: f64| format!("priority = 1\nenvelope = {{ burst = 13, rate = {rate} }}");
    for (capacity, one, other) in [(3.0, 2.0, 1.0), (0.8, 0.1, 0.7), (1e9, 7e8, 3e8)] {
        let config = [
            format!(
                "link = [{{ name = 'a', capacity = {capacity} }}, {{ name = 'b', capacity = 1e10 }}]\n"
            ),
            flow("low", "weight = 0.2\nenvelope = { burst = 12, rate = 0 }"),
            flow("peer", "weight = 0.3"),
            flow("one", &higher(one)),
            flow("other", &higher(other)),
        ];
        let sandbox = Sandbox::new(&config.concat());
        sandbox.fluidgps("bounds a.toml --out out").exits(0);
        let bound = sandbox.row("out/bounds.csv", "low").number("delay_bound_s");
        assert_eq!(bound, f64::INFINITY, "at {capacity}");
    }
}

#[test]
fn tight_open_solves_only_for_targets_that_need_it() {
    let sandbox = Sandbox::new(&four_flows(8, "delay_target = 5"));
    let method = |flags: &str| {
        let command = format!("bounds a.toml --out out --require-targets --tight=open {flags}");
        sandbox.fluidgps(&command).exits(0);
        sandbox.row("out/bounds.csv", "a")["bound_method"].to_owned()
    };
    assert_eq!(method(""), "linear_program");
    let row = sandbox.row("out/bounds.csv", "a");
    assert_near(row.number("delay_bound_s"), 4.0, 1e-7);
    assert_eq!(method("--set flow.a.delay_target=500"), "pay_once");
}

#[test]
fn sizing_uses_the_tight_bounds_and_its_config_keeps_them() {
    let sandbox = Sandbox::new(&four_flows(3, "delay_target = 4"));
    let rate = |flags: &str| {
        sandbox
            .fluidgps(&format!("size a.toml --out out {flags}"))
            .exits(0)
            .prints("confirmed");
        sandbox.table("out/size.csv")[0].number("value")
    };
    assert!(rate("") > 15.0);
    assert_near(rate("--tight"), 10.0, 1e-4);
    sandbox
        .fluidgps("bounds out/sized.toml --out again --require-targets")
        .exits(0);
}

#[test]
fn a_link_that_may_jump_keeps_its_queue_out_of_the_program() {
    let by_curve = four_flows(2, "").replace("line_rate = 1e4", "");
    let sandbox = Sandbox::new(&by_curve);
    let bound = |setting: &str, note: &str| {
        let ran = sandbox.fluidgps(&format!("bounds a.toml --out out --tight --set {setting}"));
        ran.exits(0).tells(note);
        sandbox.row("out/bounds.csv", "a").number("delay_bound_s")
    };
    assert!(bound("seed=1", "line_rate") > 7.9);
    assert!(bound("link.l0.capacity='lazy'", "line_rate") > 7.9);
    let steps = "link.l0.capacity={kind='periodic',period=1,size=10}";
    assert!(bound(&format!("{steps} --set link.l0.top_up=true"), "") > 7.9);
    assert_near(bound("link.l0.line_rate=1e4", ""), 4.0, 1e-7);
}

/// Links are analysed by their curves alone, and then run with capacities that keep those curves in
/// the worst way: they hold the bits back, and release them in one jump.
#[test]
fn no_capacity_that_keeps_a_curve_passes_the_bounds_of_that_curve() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    for seed in 0..12 * factor {
        let mut dice = Dice(SeedableRng::seed_from_u64(seed));
        let config = dice.config(FAMILIES[[0, 0, 4, 2][seed as usize % 4]]);
        let lines = config.lines().filter(|line| !line.starts_with("line_rate"));
        let config = Vec::from_iter(lines).join("\n");
        let sandbox = Sandbox::new(&config.replace("horizon = 1", "horizon = 9"));
        sandbox
            .fluidgps("bounds a.toml --tight --out by-curve")
            .exits(0);

        // Topped up, a capacity of one jump is lazy before and after it.
        let mut jumps = |link: usize| {
            let times = Vec::from_iter((0..6).map(|_| dice.0.random_range(0.0..4.0)));
            let jump = |time| format!("{{ kind = 'packets', packets = [[{time}, 99]] }}");
            let jumps = Vec::from_iter(times.into_iter().map(jump)).join(", ");
            format!("'link.l{link}.capacity' = [{jumps}]\n")
        };
        let sweep = format!(
            "\n[sweep]\n'link.*.top_up' = [true]\n{}{}",
            jumps(0),
            jumps(1)
        );
        sandbox.write("a.toml", sandbox.read("a.toml") + &sweep);
        sandbox.run("--no-check --quiet --threads 1").exits(0);
        for row in sandbox.table("out/summary.csv") {
            let bound = sandbox.row("by-curve/bounds.csv", &row["flow"]);
            let reached = row["max_delay_s"].parse().unwrap_or(0.0);
            let limit = bound.number("delay_bound_s") * (1.0 + 1e-9);
            assert!(
                reached <= limit,
                "seed {seed}: {reached} > {limit}\n{config}"
            );
        }
    }
}

/// The delay of the witness of the flow `a`, which its own config must give again.
fn witness(config: &str) -> f64 {
    let sandbox = Sandbox::new(config);
    sandbox.run("--worst-case a").exits(0);
    let delay = sandbox.row("out/summary.csv", "a").number("max_delay_s");
    sandbox
        .fluidgps("run out/witness.toml --out again")
        .exits(0);
    assert_eq!(
        sandbox.row("again/summary.csv", "a").number("max_delay_s"),
        delay
    );
    delay
}

#[test]
fn a_witness_is_never_below_the_flow_alone() {
    let link = |link| {
        format!(
            "{{ name = '{link}', scheduler = 'fifo', service_curve = {{ rate = 20, latency = 20 }} }}"
        )
    };
    let links = ["p", "q", "r", "s"].map(link).join(", ");
    let flow = |name, path| {
        format!("{{ name = '{name}', path = {path}, envelope = {{ burst = 25, rate = 5 }} }}")
    };
    let flows = [flow("a", "['p', 'q', 'r', 's']"), flow("b", "['r', 's']")].join(", ");
    assert!(witness(&format!("horizon = 9\nlink = [{links}]\nflow = [{flows}]")) >= 81.25);
}

#[test]
fn a_witness_on_one_packet_link_is_never_below_random_phases() {
    let mut dice = Dice(SeedableRng::seed_from_u64(1));
    for scheduler in [
        "'wfq'",
        "'wf2q'",
        "'drr'\nquantum = 3",
        "'fifo'\npacketized = true",
    ] {
        let flow = |name, size| {
            format!(
                "[[flow]]\nname = '{name}'\npacket_size = {size}\nenvelope = {{ burst = 6, rate = 1 }}\nsource = {{ kind = 'greedy', start = 0 }}\nshape = true\n"
            )
        };
        let flows = flow("a", 1) + &flow("b", 6) + &flow("c", 3);
        let config =
            format!("horizon = 30\n[link]\ncapacity = 5\nscheduler = {scheduler}\n{flows}");
        let mut phases = |name| {
            let starts = Vec::from_iter((0..5).map(|_| dice.0.random_range(0.0..3.0)));
            format!("'flow.{name}.source.start' = {starts:?}\n")
        };
        let sweep = phases("a") + &phases("b") + &phases("c");
        let sandbox = Sandbox::new(&format!(
            "{config}[output]\nreport = false\n[sweep]\n{sweep}"
        ));
        sandbox.run("").exits(0);
        let rows = sandbox.table("out/summary.csv");
        let own = rows.iter().filter(|row| &row["flow"] == "a");
        let best = own.map(|row| row.number("max_delay_s")).fold(0.0, f64::max);
        assert!(
            witness(&config) >= best * (1.0 - 1e-9),
            "{scheduler}: {best}"
        );
    }
}

#[test]
fn a_link_that_hurries_and_a_flow_that_leads_in_keep_to_their_curves() {
    let config = "horizon = 9\n[link]\nservice_curve = { rate = 2, latency = 1 }\n\
                  capacity = { kind = 'lazy', from = 1, until = 3, peak = 100 }\n\
                  [[flow]]\nname = 'a'\nenvelope = { burst = 4, rate = 1 }\n\
                  source = { kind = 'greedy', start = 2, lead_in = true }";
    let sandbox = Sandbox::new(config);
    sandbox.run("").exits(0);
    let run = sandbox.row("out/runs.csv", "a");
    assert_eq!(
        [run.number("arrived_bits"), run.number("max_backlog_bits")],
        [13.0, 5.0]
    );
    sandbox
        .run("--set link.capacity.peak=1")
        .exits(2)
        .tells("peak");
    sandbox
        .run("--set link.capacity.until=0.5")
        .exits(2)
        .tells("end");
    sandbox
        .run("--set link.capacity={kind='lazy',until=3}")
        .exits(2)
        .tells("add peak");
}
