//! Finite buffers: what is dropped, what is proven, and how that is told.

use rand::{RngExt, SeedableRng};

use crate::sandbox::{Row, Sandbox, assert_near};

fn numbers<const N: usize>(row: &Row, columns: [&str; N]) -> [f64; N] {
    columns.map(|column| row.number(column))
}

#[test]
fn fluid_is_cut_at_the_limit_and_a_shared_queue_loses_in_proportion() {
    // The jumps fill 4 + 2 of 6, and then 8 bits a second meet a link of 2.
    let config = "horizon = 10\nlink = { capacity = 2, scheduler = 'fifo', buffer = 6 }\nflow = [\
                  { name = 'a', envelope = { burst = 4, rate = 6 } }, \
                  { name = 'b', envelope = { burst = 5, rate = 2 } }]";
    let sandbox = Sandbox::new(config);
    sandbox.run("").exits(0).prints("not proven");
    for (flow, wanted) in [("a", [64.0, 45.0, 3.0]), ("b", [25.0, 18.0, 3.0])] {
        let run = sandbox.row("out/runs.csv", flow);
        for (got, wanted) in numbers(&run, ["arrived_bits", "dropped_bits", "max_delay_s"])
            .into_iter()
            .zip(wanted)
        {
            assert_near(got, wanted, 1e-12);
        }
        let summary = sandbox.row("out/summary.csv", flow);
        assert_near(summary.number("loss"), wanted[1] / wanted[0], 1e-12);
        let bounds = sandbox.row("out/bounds.csv", flow);
        assert_eq!(
            numbers(&bounds, ["backlog_bound_bits", "delay_bound_s"]),
            [6.0, 3.0]
        );
        assert_eq!(
            [&bounds["lossless"], &bounds["bound_method"]],
            ["false", "buffer"]
        );
    }
    let queue = &sandbox.table("out/queues.csv")[0];
    assert_eq!(
        numbers(queue, ["buffer_bits", "backlog_bound_bits"]),
        [6.0, f64::INFINITY]
    );
    assert_near(queue.number("max_backlog_bits"), 6.0, 1e-12);
    assert_near(queue.number("dropped_bits"), 63.0, 1e-12);
}

#[test]
fn without_any_room_flows_get_their_fair_shares_and_never_wait() {
    let config = "horizon = 4\nlink = { buffer = 0, service_curve = { rate = 9, latency = 1 } }\nflow = [\
                  { name = 'a', source = 1 }, { name = 'b', source = 20, weight = 3 }, { name = 'c', source = 7 }]";
    let sandbox = Sandbox::new(config);
    sandbox.run("").exits(0);
    for (flow, departed) in [("a", 3.0), ("b", 18.0), ("c", 6.0)] {
        let run = sandbox.row("out/runs.csv", flow);
        assert_near(run.number("departed_bits"), departed, 1e-12);
        assert_eq!(numbers(&run, ["max_delay_s", "max_backlog_bits"]), [0.0; 2]);
    }
}

#[test]
fn a_packet_on_the_wire_takes_no_room_and_each_drop_is_listed() {
    let config = "horizon = 20\noutput.packets = true\n\
                  link = { capacity = 1, scheduler = 'wfq', buffer = 4 }\n\
                  flow = { name = 'a', source = { kind = 'packets', packets = [[0, 3], [0, 2], [1, 3], [1, 2], [1, 1], [3, 1]] } }";
    // The same in a network, where the view from end to end must find out which packets are gone.
    for flags in ["", "--set link.delay=1"] {
        let sandbox = Sandbox::new(config);
        sandbox.run(flags).exits(0);
        let column = |file: &str, column: &str| {
            Vec::from_iter(sandbox.table(file).iter().map(|row| row.number(column)))
        };
        assert_eq!(column("out/drops.csv", "packet"), [1.0, 3.0, 5.0]);
        assert_eq!(column("out/drops.csv", "time_s"), [0.0, 1.0, 3.0]);
        assert_eq!(column("out/packets.csv", "packet"), [0.0, 2.0, 4.0]);
        let delay = f64::from(!flags.is_empty());
        assert_eq!(
            column("out/packets.csv", "departure_s"),
            [3.0 + delay, 6.0 + delay, 7.0 + delay]
        );
    }
}

/// A link measures its own flows. From end to end, the bits that are dropped must be traced back to
/// when they were sent. With nothing but fast links around it, both must agree.
#[test]
fn the_view_from_end_to_end_agrees_with_the_one_link_that_queues() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    for seed in 0..30 * factor {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let scheduler = ["gps", "fifo"][rng.random_range(0..2)];
        let buffer = [0.0, 0.7, 3.0, 9.0][rng.random_range(0..4)];
        let random = |mean| format!("{{ dist = 'exponential', mean = {mean} }}");
        let on_off = |rate| {
            format!(
                "{{ kind = 'on_off', rate = {rate}, on = {}, off = {} }}",
                random(1),
                random(2)
            )
        };
        let sources = [
            on_off(7),
            "{ kind = 'poisson', per_second = 0.6, size = 2.3 }".to_owned(),
            "1.5".to_owned(),
        ];
        let capacities = [
            on_off(14),
            "4".to_owned(),
            "{ kind = 'poisson', per_second = 1, size = 4.1 }".to_owned(),
        ];
        let capacity = &capacities[rng.random_range(0..3)];
        let mut config = format!(
            "horizon = 60\nseed = {seed}\noutput.report = false\nlink = [\
             {{ name = 'in', capacity = 1e10, buffer = 2 }}, \
             {{ name = 'l', scheduler = '{scheduler}', buffer = {buffer}, capacity = {capacity} }}, \
             {{ name = 'out', capacity = 1e10, buffer = 1e3 }}]\n"
        );
        for flow in 0..3 {
            let source = &sources[rng.random_range(0..3)];
            // A jump that a fast link has passed on is no jump any more.
            let path = if source.contains("poisson") || capacity.contains("poisson") {
                "'l', 'out'"
            } else {
                "'in', 'l', 'out'"
            };
            let priority = rng.random_range(0..2);
            config += &format!(
                "[[flow]]\nname = 'f{flow}'\npath = [{path}]\npriority = {priority}\nsource = {source}\n"
            );
        }
        println!("{config}");
        let sandbox = Sandbox::new(&config);
        sandbox.run("").exits(0);
        for hop in sandbox
            .table("out/hops.csv")
            .iter()
            .filter(|hop| &hop["link"] == "l")
        {
            let ends = sandbox.row("out/runs.csv", &hop["flow"]);
            for column in [
                "arrived_bits",
                "departed_bits",
                "dropped_bits",
                "mean_backlog_bits",
                "max_delay_s",
            ] {
                println!("{} {column}", &hop["flow"]);
                assert_near(ends.number(column), hop.number(column), 1e-7);
            }
        }
    }
}

const PORT: &str = "horizon = 9\nlink = { scheduler = 'fifo', packetized = true, service_curve = { rate = 10, latency = 1 } }\n\
                    flow = { name = 'a', count = 2, envelope = { burst = 8, rate = 2 }, packet_size = 2, delay_target = 9 }";

#[test]
fn a_flow_is_lossless_from_its_queues_bound_on() {
    let sandbox = Sandbox::new(PORT);
    let lossless = |flags: &str| {
        sandbox
            .fluidgps(&format!("bounds a.toml --out out {flags}"))
            .exits(0);
        let row = sandbox.row("out/bounds.csv", "a");
        assert_eq!(
            &row["lossless"] == "true",
            &row["target_verdict"] == "guaranteed"
        );
        &row["lossless"] == "true"
    };
    assert!(
        lossless("") && lossless("--set link.buffer=20") && !lossless("--set link.buffer=19.999")
    );
    assert!(lossless("--set link.buffer=10packets") && !lossless("--set link.buffer=9packets"));
    // Packets that are only known to be at most so large may be any number.
    sandbox.write("a.toml", PORT.replace("packet_size", "max_packet"));
    assert!(!lossless("--set link.buffer=1000packets"));
    let unknown = sandbox.fluidgps("bounds a.toml --set link.buffer=1000packets");
    unknown.prints("smallest packet is not known");
}

#[test]
fn a_loss_target_gets_a_verdict() {
    let sandbox = Sandbox::new(PORT);
    for (target, verdict) in [
        (0.0, "missed"),
        (0.1, "missed"),
        (0.5, "not_guaranteed"),
        (1.0, "guaranteed"),
    ] {
        sandbox
            .run(&format!(
                "--set link.buffer=10 --set flow.a.loss_target={target}"
            ))
            .exits(0);
        assert_eq!(
            &sandbox.row("out/summary.csv", "a")["target_verdict"],
            verdict
        );
    }
    let missed = sandbox
        .run("--set link.buffer=10 --require-targets")
        .exits(1);
    missed
        .prints("needs a buffer of 20 bit")
        .prints("--buffers");
}

#[test]
fn a_drop_from_a_lossless_flow_is_reported_only_where_its_assumptions_hold() {
    let sandbox = Sandbox::new(PORT);
    sandbox
        .run("--set link.buffer=20 --set link.capacity=1")
        .exits(3);
    assert!(sandbox.row("out/summary.csv", "a").number("loss") > 0.0);
    assert!(
        sandbox
            .table("out/violations.csv")
            .iter()
            .all(|row| &row["check"] == "link_curve")
    );
}

#[test]
fn a_flow_without_an_envelope_is_bounded_by_its_buffers() {
    let config = "horizon = 30\nlink_defaults = { capacity = 4, buffer = 6, delay = 1 }\n\
                  flow = [{ name = 'a', route = ['x', 'y', 'z'], source = 'saturated' }, { name = 'b', route = ['y', 'z'], source = 9 }]";
    let sandbox = Sandbox::new(config);
    sandbox.run("").exits(0).tells("saturated");
    let run = sandbox.row("out/runs.csv", "a");
    assert_eq!(
        numbers(&run, ["delay_bound_s", "backlog_bound_bits"]),
        [1.5 + 1.0 + 3.0 + 1.0, 20.0]
    );
    assert_near(run.number("max_delay_s"), 6.5, 1e-9);
    let curves = sandbox.table("out/curves.csv");
    let mut of_path = curves
        .iter()
        .filter(|row| &row["flow"] == "a" && &row["curve"] == "leftover");
    assert!(of_path.all(|row| row.number("slope_bps") == 0.0));
}

#[test]
fn sized_buffers_are_lossless_and_nothing_less_is() {
    let config = "link_defaults = { capacity = 10, scheduler = 'fifo', packetized = true }\n\
                  link = [{ name = 'p' }, { name = 'q', scheduler = 'drr', quantum = 2 }]\n\
                  class = { name = 'c', scheduler = 'fifo' }\nflow = [\
                  { name = 'a', path = ['p', 'q'], priority = 1, envelope = { burst = 8, rate = 2 }, packet_size = 2 }, \
                  { name = 'b', path = ['p', 'q'], parent = 'c', count = 2, envelope = { burst = 4, rate = 1 }, packet_size = 1 }, \
                  { name = 'bulk', path = ['q'], source = 'saturated', packet_size = 2 }]";
    let sandbox = Sandbox::new(config);
    let sized = sandbox.fluidgps("size a.toml --buffers --out out").exits(0);
    sized
        .prints("priority 1 at p")
        .prints("none is enough")
        .prints("confirmed");
    assert_eq!(sandbox.table("out/size.csv").len(), 5);
    sandbox
        .fluidgps("run out/sized.toml --out again --worst-case b/2")
        .exits(0);
    assert!(
        sandbox
            .table("again/bounds.csv")
            .iter()
            .all(|row| &row["lossless"] == "true")
    );
    let queues = sandbox.table("again/queues.csv");
    assert!(
        queues
            .iter()
            .all(|row| row["buffer_bits"] == row["backlog_bound_bits"])
    );
    assert!(queues.iter().all(|row| row.number("dropped_bits") == 0.0));
}

/// The `loss` of a run is within its interval, twice over, of the `truth`.
fn assert_loss(config: &str, truth: f64) {
    let sandbox = Sandbox::new(&format!(
        "replications = 100\noutput.report = false\n{config}"
    ));
    sandbox.run("").exits(0);
    let [loss, width] = numbers(&sandbox.row("out/summary.csv", "a"), ["loss", "loss_ci95"]);
    assert!(
        (loss - truth).abs() < 2.0 * width && width < 0.3 * truth,
        "{loss} ± {width}, and not {truth}"
    );
}

#[test]
fn m_m_1_k_loses_what_its_formula_says() {
    for (load, waiting, horizon) in [(0.8_f64, 6, 3000), (0.7, 56, 4000)] {
        // With the packet on the wire, there are K = waiting + 1 places.
        let truth = (1.0 - load) * load.powi(waiting + 1) / (1.0 - load.powi(waiting + 2));
        let config = format!(
            "horizon = {horizon}\nstatistics = {{ rare = 'a', warmup = 300 }}\n\
             link = {{ capacity = 1, scheduler = 'fifo', packetized = true, buffer = '{waiting} packets' }}\n\
             flow = {{ name = 'a', source = {{ kind = 'poisson', per_second = {load}, size = {{ dist = 'exponential', mean = 1 }} }} }}"
        );
        assert_loss(&config, truth);
    }
}

#[test]
fn an_on_off_fluid_loses_what_its_closed_form_says() {
    // On for 1 s at 2 bits a second, off for 2 s, and a link of 1. The backlog's density falls as
    // e^(−x/2), and the balance at both ends leaves this share of time at the limit.
    for buffer in [3.0_f64, 40.0] {
        let tail = (-buffer / 2.0).exp();
        let full = tail / 3.0 * 0.5 / (1.0 - 0.5 * tail);
        let config = format!(
            "horizon = 3000\nstatistics = {{ rare = 'a', warmup = 200 }}\nlink = {{ capacity = 1, buffer = {buffer} }}\n\
             flow = {{ name = 'a', source = {{ kind = 'on_off', rate = 2, on = {{ dist = 'exponential', mean = 1 }}, off = {{ dist = 'exponential', mean = 2 }} }} }}"
        );
        assert_loss(&config, full / (2.0 / 3.0));
    }
}

#[test]
fn a_sweep_of_the_buffer_plots_the_loss() {
    let sandbox = Sandbox::new(&format!("{PORT}\n[sweep]\n'link.buffer' = [4, 8, 12, 20]"));
    sandbox.run("").exits(0);
    assert!(
        sandbox
            .read("out/plots/sweep-key0-flow0-loss.svg")
            .contains("link.buffer")
    );
}

#[test]
fn buffers_that_make_no_sense_are_refused() {
    let sandbox = Sandbox::new(PORT);
    for (flags, reason) in [
        ("link.buffer=-1", "negative"),
        ("link.buffer=-3packets", "negative"),
        ("link.buffer=2.5packets", "whole number"),
        ("link.buffer=3ms", "link.buffer"),
        ("link.buffer=3packets --set link.packetized=false", "fluid"),
        ("link.buffer={high=3}", "no priority"),
        ("flow.a.buffer=3", "none of its own"),
        ("flow.a.loss_target=2", "at most 1"),
    ] {
        sandbox.run(&format!("--set {flags}")).refuses(reason);
    }
    sandbox
        .run("--set link.buffer=1")
        .exits(0)
        .tells("below its largest packet");
    let cut = "horizon = 1\nlink = [{ name = 'p', capacity = 1, buffer = 5 }, { name = 'q', capacity = 1, scheduler = 'wfq' }]\n\
               flow = { name = 'a', path = ['p', 'q'], source = 1, packet_size = 1 }";
    Sandbox::new(cut).run("").refuses("would cut its packets");
}
