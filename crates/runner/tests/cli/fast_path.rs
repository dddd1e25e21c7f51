//! Links with a constant rate take whole windows of packets. They must give what the general links
//! give, and the same on any number of threads.

use rand::{RngExt, SeedableRng};

use crate::sandbox::{Sandbox, assert_near};

type Generator = rand_xoshiro::Xoshiro256PlusPlus;

fn pick<T: Copy>(rng: &mut Generator, options: &[T]) -> T {
    options[rng.random_range(0..options.len())]
}

fn link(rng: &mut Generator, number: usize, has_fluid: bool, is_known: bool) -> String {
    let scheduler = pick(rng, &["fifo", "fifo", "drr", "drr", "linux_drr", "wfq"]);
    if has_fluid && rng.random_bool(0.3) {
        return format!("[[link]]\nname = 'l{number}'\ncapacity = 6\n");
    }
    let rate = pick(rng, &[3.0, 4.0, 5.3, 8.0]);
    // A link that is slower than its curve makes checks fail, which both must find alike.
    let promised = rate * pick(rng, &[1.0, 1.0, 1.0, 1.0, 1.0, 0.7, 1.2]);
    let line_rate = f64::max(promised, rate);
    let capacity = match is_known {
        true => rate.to_string(),
        false => format!(
            "{{ kind = 'markov', rates = [{rate}, {rate}], transitions = [[0, 1e-15], [1e-15, 0]] }}"
        ),
    };
    let buffer = pick(rng, &["", "", "", "buffer = 5\n", "buffer = '2 packets'\n"]);
    let quantum = if scheduler.ends_with("drr") {
        pick(rng, &["quantum = 0.3\n", "quantum = 2\n"])
    } else {
        ""
    };
    format!(
        "[[link]]\nname = 'l{number}'\nscheduler = '{scheduler}'\npacketized = true\ndelay = {}\n{buffer}{quantum}\
         line_rate = {line_rate}\nservice_curve = {{ rate = {promised} }}\ncapacity = {capacity}\n",
        pick(rng, &[0.0, 0.0, 0.1, 2.5]),
    )
}

/// Unless it `is_known`, nothing tells that the rates never change.
fn config(seed: u64, horizon: f64, is_known: bool) -> String {
    let rng = &mut Generator::seed_from_u64(seed);
    let links = rng.random_range(2..5);
    let mut text = format!(
        "horizon = {horizon}\noutput = {{ packets = {}, flows = ['f0/1'] }}\n",
        seed.is_multiple_of(3)
    );
    text += pick(
        rng,
        &[
            "",
            "statistics.warmup = 7\n",
            "statistics = { warmup = 7, delay_levels = [0.9] }\n",
        ],
    );
    for number in 0..links {
        text += &link(rng, number, seed.is_multiple_of(5), is_known);
    }
    for flow in 0..rng.random_range(1..5) {
        let first = rng.random_range(0..links);
        let later = (first + 1..links).filter(|_| rng.random_bool(0.7));
        let path = Vec::from_iter([first].into_iter().chain(later));
        let names = |path: &[usize]| Vec::from_iter(path.iter().map(|link| format!("l{link}")));
        let poisson = "source = { kind = 'poisson', per_second = 0.8, size = { dist = 'uniform', min = 0.1, max = 2 } }";
        let traffic = pick(
            rng,
            &[
                poisson,
                "source = { kind = 'periodic', period = 1, size = 1 }",
                "source = { kind = 'periodic', period = 0.7, size = 0.3, jitter = 2 }",
                "envelope = { burst = 6, rate = 1 }\npacket_size = 1",
                "envelope = { burst = 3, rate = 1 }\npacket_size = 0.5\nsource = 'adversary'",
                "source = 'saturated'\npacket_size = 1",
            ],
        );
        // Only a queue of its own can be saturated.
        let (count, priority) = match traffic.contains("saturated") {
            true => (1, -1 - flow),
            false => (rng.random_range(1..3), rng.random_range(0..3) / 2),
        };
        text += &format!(
            "[[flow]]\nname = 'f{flow}'\ncount = {count}\npriority = {priority}\npath = {:?}\n{traffic}\n",
            names(&path)
        );
        text += pick(
            rng,
            &["", "", "", "", "claim = { rate = 1, latency = 2 }\n"],
        );
        let end = pick(rng, &path);
        let branch = (end + 1..links).find(|link| !path.contains(link));
        let shared = path.iter().copied().take_while(|&link| link <= end);
        if path.len() > 1 || branch.is_some() {
            let other = Vec::from_iter(shared.chain(branch));
            if other != path && rng.random_bool(0.5) {
                text += &format!("multicast = {{ b = {:?} }}\n", names(&other));
            }
        }
    }
    text
}

#[track_caller]
fn assert_alike(sandbox: &Sandbox, file: &str) {
    let [fast, general] = ["out", "general"].map(|folder| {
        let mut rows = sandbox.table(&format!("{folder}/{file}.csv"));
        rows.sort_by_key(|row| ["flow", "packet"].map(|column| row.0.get(column).cloned()));
        rows
    });
    assert_eq!(fast.len(), general.len(), "{file}");
    for (fast, general) in fast.iter().zip(&general) {
        // Of equally bad intervals, rounding picks one.
        for (column, cell) in general
            .0
            .iter()
            .filter(|cell| !["start_s", "end_s"].contains(&cell.0.as_str()))
        {
            match (fast[column].parse::<f64>(), cell.parse::<f64>()) {
                (Ok(fast_number), Ok(wanted)) if fast_number != wanted => {
                    println!("{file} {column} of {fast:?}");
                    assert_near(fast_number, wanted, 1e-9 * wanted.abs().clamp(1.0, 1e6));
                }
                _ => assert_eq!(&fast[column], cell, "{file} {column} of {fast:?}"),
            }
        }
    }
}

#[test]
fn constant_links_give_what_general_ones_give() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    let mut codes = [0; 4];
    for seed in 0..60 * factor {
        println!("seed {seed}");
        let sandbox = Sandbox::new(&config(seed, 100.0, true));
        sandbox.write("b.toml", config(seed, 100.0, false));
        let fast = sandbox.run("");
        let code = fast.code.filter(|&code| code != 2).expect(&fast.stderr);
        sandbox.fluidgps("run b.toml --out general").exits(code);
        codes[code as usize] += 1;
        for file in [
            "runs",
            "hops",
            "queues",
            "violations",
            "tails",
            "packets",
            "drops",
        ] {
            if sandbox.path(&format!("out/{file}.csv")).exists() {
                assert_alike(&sandbox, file);
            }
        }
    }
    assert!(codes[0] > 10 && codes[1] > 1 && codes[3] > 1, "{codes:?}");
}

#[test]
fn one_long_replication_gives_the_same_files_on_two_threads() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    for seed in 1..=4 * factor {
        let sandbox = Sandbox::new(&config(seed, 3e4, true));
        let flags = "--set output.trajectory_rows=50000";
        let code = sandbox.run(&format!("--threads 1 {flags}")).code.unwrap();
        sandbox
            .fluidgps(&format!("run a.toml --out two --threads 2 {flags}"))
            .exits(code);
        sandbox.assert_same_results("out", "two");
    }
}
