//! `check` on two captures: matching them, and what their verdict blames.

use rand::{RngExt, SeedableRng};

use crate::pcap::{Udp, pcap};
use crate::sandbox::{Ran, Sandbox, assert_near, repository};

/// A byte takes a microsecond.
const PORT: &str = "link = { capacity = '8 Mbps', scheduler = 'fifo', packetized = true }\n\
    measured = { arrivals = 'in.pcap', departures = 'out.pcap', tolerance = '10 us' }\n\
    [[flow]]\nname = 'a'\npriority = 1\nmatch = { destination_port = 1 }\n\
    envelope = { burst = '1000 B', rate = '800 kbps' }\nmax_packet = '500 B'\n\
    [[flow]]\nname = 'b'\nmatch = { destination_port = 2 }\n\
    envelope = { burst = '6000 B', rate = '4800 kbps' }\nmax_packet = '1000 B'\n";
const ROUNDS: u16 = 40;

struct Port {
    arrivals: Vec<Udp>,
    departures: Vec<Udp>,
    snap_lengths: [usize; 2],
}

impl Port {
    /// Every 10 ms, b sends six packets. 0.2 ms later a sends two, which leave after b's first.
    fn new() -> Self {
        Self::sending([0, 6, 7, 1, 2, 3, 4, 5], 1e-6)
    }

    /// With the packets of a round in this `order`, and so many seconds for a byte.
    fn sending(order: [usize; 8], byte: f64) -> Self {
        let mut arrivals = Vec::new();
        let mut departures = Vec::new();
        for round in 0..ROUNDS {
            let start = 0.01 * f64::from(round);
            let packets: [Udp; 8] = std::array::from_fn(|k| match 8 * round + k as u16 {
                id if k < 6 => Udp::new(start, 2, id, 1000),
                id => Udp::new(start + 2e-4, 1, id, 500),
            });
            arrivals.extend(packets);
            let mut time = start;
            for packet in order.map(|place| packets[place]) {
                time += packet.bytes as f64 * byte;
                departures.push(Udp {
                    time,
                    hop: 1,
                    ..packet
                });
            }
        }
        Self {
            arrivals,
            departures,
            snap_lengths: [2000; 2],
        }
    }

    fn all(&mut self) -> impl Iterator<Item = &mut Udp> {
        self.arrivals.iter_mut().chain(&mut self.departures)
    }

    fn check(&self, flags: &str) -> (Ran, Sandbox) {
        let sandbox = Sandbox::new(PORT);
        sandbox.write("in.pcap", pcap(&self.arrivals, self.snap_lengths[0]));
        sandbox.write("out.pcap", pcap(&self.departures, self.snap_lengths[1]));
        (
            sandbox.fluidgps(&format!("check a.toml --out out {flags}")),
            sandbox,
        )
    }

    /// Both flows have their usual delays, and so many packets matched, lost, undecided and left over.
    #[track_caller]
    fn assert_holds(&self, flags: &str, counts: [f64; 4]) -> Ran {
        let (ran, sandbox) = self.check(flags);
        let ran = ran.exits(0);
        for (flow, delay) in [("a", 1.8e-3), ("b", 7e-3)] {
            assert_near(
                sandbox.row("out/runs.csv", flow).number("max_delay_s"),
                delay,
                1e-9,
            );
        }
        let rows = sandbox.table("out/measured.csv");
        let sum = |column| rows.iter().map(|row| row.number(column)).sum::<f64>();
        assert_eq!(
            ["matched", "lost", "undecided", "left_over"].map(sum),
            counts
        );
        ran
    }

    /// The failures of a check that exits with this `code`, as "flow check".
    #[track_caller]
    fn failures(&self, flags: &str, code: i32) -> Vec<String> {
        let (ran, sandbox) = self.check(flags);
        ran.exits(code);
        let rows = sandbox.table("out/violations.csv");
        Vec::from_iter(
            rows.iter()
                .map(|row| format!("{} {}", &row["flow"], &row["check"])),
        )
    }
}

const ALL: [f64; 4] = [320.0, 0.0, 0.0, 0.0];

#[test]
fn a_port_that_is_its_model_has_its_figures_and_no_gap() {
    let (ran, sandbox) = Port::new().check("--set output.packets=true");
    ran.exits(0).prints("320 matched, 0 lost, and 0 left over");
    let run = sandbox.row("out/runs.csv", "b");
    assert_eq!(
        [run.number("arrived_bits"), run.number("departed_bits")],
        [1_920_000.0; 2]
    );
    assert_near(run.number("max_backlog_bits"), 48_000.0, 1e-6);
    assert_near(
        sandbox
            .row("out/measured.csv", "b")
            .number("model_gap_max_s"),
        0.0,
        1e-12,
    );
    let packets = sandbox.table("out/packets.csv");
    assert_eq!(packets.len(), 320);
    assert_near(packets[0].number("model_departure_s"), 1e-3, 1e-12);
    assert!(
        sandbox
            .read("out/plots/point0-0-a-packets.svg")
            .contains("delay bound")
    );
    assert!(sandbox.path("out/plots/point0-0-a-episode.svg").exists());
    assert_eq!(
        sandbox.manifest("out")["inputs"].as_object().unwrap().len(),
        2
    );
}

#[test]
fn packets_match_whatever_forwarding_and_capturing_have_changed() {
    for is_ipv6 in [false, true] {
        let mut port = Port::new();
        port.all().for_each(|packet| packet.is_ipv6 = is_ipv6);
        port.snap_lengths = [200, 68];
        port.departures
            .iter_mut()
            .for_each(|packet| packet.has_tag = true);
        port.assert_holds("", ALL).tells("4 B longer");
    }
    // Stamps at the start, on another clock, and not quite in order.
    let mut port = Port::new();
    for packet in &mut port.departures {
        packet.time -= 5.0 + packet.bytes as f64 * 1e-6;
    }
    port.departures.swap(3, 40);
    port.assert_holds("--set measured.stamp=start --set measured.offset=-5s", ALL);
}

#[test]
fn identical_packets_match_in_order_and_a_lost_one_takes_no_later_departure() {
    let mut port = Port::new();
    port.all().for_each(|packet| packet.id = 0);
    port.assert_holds("", ALL);
    // The numbers come round every 80 packets.
    let mut port = Port::new();
    port.all().for_each(|packet| packet.id %= 80);
    port.departures.remove(15);
    port.assert_holds("--set link.buffer=5000B", [319.0, 1.0, 0.0, 0.0]);
}

#[test]
fn other_traffic_and_duplicates_are_counted_and_change_nothing() {
    let mut port = Port::new();
    port.arrivals.insert(0, Udp::new(-7.0, 9, 0, 100));
    port.departures.push(Udp::new(3.0, 9, 1, 100));
    port.departures.insert(9, port.departures[9]);
    let ran = port.assert_holds("--set horizon=1", [320.0, 0.0, 0.0, 1.0]);
    ran.prints("1 among the arrivals, and 1 among the departures");
}

#[test]
fn captures_may_start_and_end_at_any_time() {
    for cut in [1, 3, 7, 13] {
        for flags in ["", "--set link.buffer=7000B", "--set flow.*.envelope=fit"] {
            let missing = cut as f64;
            let cuts = [
                (0, 0..cut, [320.0 - missing, 0.0, 0.0, missing]),
                (0, 320 - cut..320, [320.0 - missing, 0.0, 0.0, missing]),
                (1, 0..cut, [320.0 - missing, 0.0, missing, 0.0]),
                (1, 320 - cut..320, [320.0 - missing, 0.0, missing, 0.0]),
            ];
            for (side, range, counts) in cuts {
                println!("{side} {range:?} {flags}");
                let mut port = Port::new();
                [&mut port.arrivals, &mut port.departures][side].drain(range);
                port.assert_holds(flags, counts);
            }
        }
    }
}

#[test]
fn a_lost_packet_is_a_violation_unless_a_buffer_allows_it() {
    let mut port = Port::new();
    port.departures.remove(15);
    let (ran, sandbox) = port.check("");
    ran.exits(1).prints("packet 14 of in.pcap");
    assert_eq!(&sandbox.row("out/violations.csv", "b")["check"], "lossless");
    assert_eq!(
        sandbox.row("out/runs.csv", "b").number("dropped_bits"),
        8000.0
    );
    port.assert_holds("--set link.buffer=5000B", [319.0, 1.0, 0.0, 0.0]);
}

#[test]
fn the_verdict_tells_whose_fault_it_is() {
    let sound = Port::new();
    assert_eq!(
        sound.failures("--set flow.a.envelope.burst=900B", 3),
        ["a envelope"]
    );
    assert_eq!(
        sound.failures("--set flow.b.max_packet=999B", 3),
        ["b max_packet"]
    );
    assert_eq!(
        sound.failures("--set flow.b.claim={rate=8e6}", 1),
        ["b claim"]
    );
    let slow = Port::sending([0, 6, 7, 1, 2, 3, 4, 5], 1.1e-6);
    assert_eq!(slow.failures("", 3), [" link_curve"]);
    // A token bucket lets packets out early.
    assert!(
        Port::sending([0, 6, 7, 1, 2, 3, 4, 5], 0.5e-6)
            .failures("", 0)
            .is_empty()
    );
    let unfair = Port::sending([0, 1, 2, 3, 4, 5, 6, 7], 1e-6);
    assert_eq!(
        unfair.failures("", 1),
        ["a leftover_curve", "a delay_bound"]
    );
    let (ran, sandbox) = unfair.check("");
    ran.prints("the scheduler is at fault");
    let late = &sandbox.table("out/violations.csv")[1];
    assert_near(late.number("amount_s"), 6.8e-3 - 2e-3, 1e-9);
    assert_eq!(late.number("packet") % 8.0, 0.0);
    assert!(sandbox.read("out/report.html").contains("of in.pcap"));
    // The sender is blamed with the packet that ends its burst.
    let (_, sandbox) = sound.check("--set flow.a.envelope.burst=900B");
    let over = sandbox.row("out/violations.csv", "a");
    assert_eq!(over.number("packet") % 8.0, 0.0);
    assert_near(over.number("amount_bits"), 800.0 - 8e5 * 2e-5, 1e-6);
}

#[test]
fn traffic_that_no_flow_declares_is_blamed_only_where_a_flow_suffers() {
    let mut port = Port::sending([0, 1, 2, 3, 4, 5, 6, 7], 1e-6);
    port.all()
        .filter(|packet| packet.port == 2)
        .for_each(|packet| packet.port = 3);
    let (ran, _) = port.check("");
    ran.exits(3).prints("match = {}").tells("no packet of b");
    assert!(
        port.failures("--set flow.a.priority=0 --set flow.b.match={}", 0)
            .is_empty()
    );
}

#[test]
fn a_tolerance_excuses_what_it_explains_and_no_more() {
    // Each stamp errs by the whole tolerance, one way or the other.
    for seed in 0..8 {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut port = Port::new();
        port.all()
            .for_each(|packet| packet.time += [-1e-5, 1e-5][rng.random_range(0..2)]);
        assert!(
            port.failures("--set flow.a.delay_target=2ms --require-targets", 0)
                .is_empty()
        );
        port.failures("--set measured.tolerance=5us", 3);
    }
    // The last packet of a round is late, by just less or just more than two stamps can err.
    for (late, code) in [(19.9e-6, 0), (20.1e-6, 3)] {
        let mut port = Port::new();
        port.departures[15].time += late;
        port.failures("", code);
    }
    for (target, verdict) in [("1781us", "not_guaranteed"), ("1779us", "missed")] {
        let (_, sandbox) = Port::new().check(&format!("--set flow.a.delay_target={target}"));
        assert_eq!(
            &sandbox.row("out/summary.csv", "a")["target_verdict"],
            verdict
        );
    }
}

#[test]
fn captures_that_do_not_match_name_the_likely_cause() {
    let refused = |change: &dyn Fn(&mut Port), cause: &str| {
        let mut port = Port::new();
        change(&mut port);
        port.check("").0.refuses(cause);
    };
    let shift = |port: &mut Port, by: f64| {
        port.departures
            .iter_mut()
            .for_each(|packet| packet.time += by)
    };
    refused(
        &|port| std::mem::swap(&mut port.arrivals, &mut port.departures),
        "Most likely `arrivals` and `departures` are swapped",
    );
    refused(
        &|port| shift(port, -2.0),
        "Most likely the clocks differ, and `offset` must be about \"-1.999 s\"",
    );
    refused(
        &|port| shift(port, -1.1e-3),
        "set `offset` to about \"-100 us\"",
    );
    refused(
        &|port| {
            port.departures
                .iter_mut()
                .for_each(|packet| packet.host = 7)
        },
        "address translation (NAT)",
    );
    refused(
        &|port| {
            port.arrivals
                .iter_mut()
                .for_each(|packet| packet.bytes *= 20)
        },
        "ethtool",
    );
    refused(
        &|port| {
            port.departures
                .iter_mut()
                .for_each(|packet| packet.id += 999)
        },
        "not hold the same packets",
    );
    let mut port = Port::new();
    shift(&mut port, 2.0);
    port.check("").0.exits(3).prints("measured.offset");
}

#[test]
fn a_config_that_cannot_be_checked_says_how_to_mend_it() {
    let port = Port::new();
    for (flags, reason) in [
        ("measured.arrivals=none.pcap", "none.pcap: cannot be read"),
        ("measured.arrivals=a.toml", "not a pcap"),
        ("measured.departures=in.pcap", "is the file of the arrivals"),
        ("measured.packets=a.toml", "remove one of the two"),
        ("measured.stamp=middle", "start"),
        ("measured.tolerance=-1", "negative"),
        ("measured.tolerence=1", "tolerance"),
        ("flow.a.match.dport=1", "unknown key"),
        ("flow.a.match.destination_port=2", "takes all its packets"),
        ("flow.a.count=2", "cannot tell apart"),
        ("flow.*.match.protocol=tcp", "none of its 320 packets"),
        ("statistics.warmup=9", "shorten it"),
    ] {
        port.check(&format!("--set {flags}")).0.refuses(reason);
    }
    let (_, sandbox) = port.check("");
    sandbox.fluidgps("bounds a.toml --out bounds").exits(0);
    assert_eq!(
        sandbox.read("bounds/bounds.csv"),
        sandbox.read("out/bounds.csv")
    );
    sandbox.write(
        "a.toml",
        PORT.replace("match = { destination_port = 2 }", ""),
    );
    sandbox.fluidgps("check a.toml").refuses("match = {}");
    sandbox.write("a.toml", "link.capacity = 1\nflow.name = 'a'");
    sandbox.fluidgps("check a.toml").refuses("[measured]");
}

#[test]
fn a_real_port_is_held_to_each_point_of_a_sweep_on_any_number_of_threads() {
    use fluidgps::{Options, Study, Verdict};
    let study = Study::open(repository("configs/captured-port.toml")).unwrap();
    let study = study.set("sweep.flow.bulk.priority", [0, 2]).unwrap();
    let [one, two] = [1, 2].map(|threads| study.check(&Options::new().threads(threads)).unwrap());
    let verdicts = Vec::from_iter(one.tables.summary.iter().map(|row| row.verdict));
    assert_eq!(
        [verdicts[2], verdicts[5]],
        [Verdict::Holds, Verdict::Violated]
    );
    assert_near(one.tables.summary[0].max_delay_s, 0.003_017_214, 1e-12);
    assert_eq!(one.report_html().unwrap(), two.report_html().unwrap());
}
