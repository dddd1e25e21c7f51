//! Priorities, FIFO queues and DRR, as a user meets them.

use crate::sandbox::{Sandbox, assert_near, example};

const PAIR: &str = "horizon = 20\nlink.capacity = 10\n\
    [[flow]]\nname = 'a'\nenvelope = { burst = 20, rate = 2 }\npacket_size = 2\ndelay_target = 4\n\
    [[flow]]\nname = 'b'\nenvelope = { burst = 10, rate = 5 }\npacket_size = 5\ndelay_target = 4\n";

#[test]
fn a_sweep_puts_the_schedulers_side_by_side_on_the_same_traffic() {
    let sandbox = Sandbox::new(&example("schedulers"));
    sandbox
        .run("--replications 2")
        .exits(0)
        .prints("by scheduler")
        .prints("drr bound");
    assert!(
        sandbox
            .read("out/report.html")
            .contains("<th>fifo bound</th>")
    );
    let rows = sandbox.table("out/runs.csv");
    let arrived = rows
        .iter()
        .filter(|row| [&row["flow"], &row["replication"]] == ["bulk/1", "0"]);
    let arrived: Vec<_> = arrived.map(|row| row.number("arrived_bits")).collect();
    assert_eq!(arrived, [arrived[0]; 5]);
}

#[test]
fn worst_cases_attain_the_bounds_of_fifo_and_of_priority() {
    let sandbox = Sandbox::new(&PAIR.replace("packet_size", "backlog_target"));
    for (setting, delay) in [
        ("link.scheduler=fifo", 3.0),
        ("flow.b.priority=1", 6.0),
        ("flow.a.priority=1", 2.0),
    ] {
        sandbox
            .run(&format!("--set {setting} --worst-case a"))
            .exits(0)
            .prints("attains the bound");
        assert_near(
            sandbox.row("out/worst_case.csv", "a").number("max_delay_s"),
            delay,
            1e-9,
        );
        sandbox.fluidgps("run out/witness.toml").exits(0);
    }
}

#[test]
fn sizing_is_confirmed_under_each_scheduler() {
    let sandbox = Sandbox::new(PAIR);
    sandbox
        .fluidgps("size a.toml --out out --set link.scheduler=fifo")
        .exits(0)
        .prints("7.5 bps")
        .prints("confirmed");
    for question in ["", "--count b", "--weights"] {
        let flags = format!(
            "{question} --set link.scheduler=drr --set link.quantum=1 --set link.capacity=20"
        );
        sandbox
            .fluidgps(&format!("size a.toml --out out {flags}"))
            .exits(0)
            .prints("confirmed: the");
    }
    sandbox
        .fluidgps("size a.toml --weights --set link.scheduler=fifo")
        .refuses("no weights");
}

/// Taking every turn would be 10¹⁵ turns for each packet.
#[test]
fn a_tiny_quantum_finishes_and_holds() {
    Sandbox::new(PAIR)
        .run("--set link.scheduler=drr --set link.quantum=1e-15 --set horizon=1000")
        .exits(0);
}

#[test]
fn what_has_no_meaning_is_refused_with_what_to_write() {
    let queue = "parent = 'q'\n[[class]]\nname = 'q'\nscheduler = 'fifo'";
    let mistakes = [
        (
            "scheduler = 'fifo'",
            "source = 'saturated'\ncount = 2".to_owned(),
            "a queue of its own",
        ),
        (
            "scheduler = 'fifo'",
            "source = 1\nweight = 2".to_owned(),
            "a fifo link has no weights",
        ),
        (
            "scheduler = 'fifo'",
            format!("source = 1\n{queue}"),
            "give its flows a `priority`",
        ),
        (
            "",
            format!("source = 1\npriority = 1\n{queue}"),
            "give that to the class",
        ),
        ("", "source = 1\npriority = 0.5".to_owned(), "whole number"),
        (
            "quantum = 5",
            "source = 1".to_owned(),
            "write scheduler = \"drr\"",
        ),
        (
            "packetized = true",
            "source = 1".to_owned(),
            "use the scheduler wfq",
        ),
        (
            "scheduler = 'drr'",
            "source = 1".to_owned(),
            "add packet_size",
        ),
    ];
    for (link, flow, mend) in mistakes {
        let config =
            format!("horizon = 1\n[link]\ncapacity = 5\n{link}\n[[flow]]\nname = 'a'\n{flow}");
        Sandbox::new(&config).run("").refuses(mend).tells("a.toml:");
    }
}

/// The port on which Linux 6.1 kept a packet of `a` for 21.05 ms.
const LINUX_PORT: &str = "horizon = 1\nlink = \
     { capacity = '4 Mbps', scheduler = 'linux_drr', quantum = '1 B' }\n[[flow]]\nname = \
     'a'\nweight = 6056\nenvelope = { burst = '1600 B', rate = '1300 kbps' }\nmax_packet = \
     '1514 B'\n[[flow]]\nname = 'b'\nweight = 6056\nenvelope = \
     { burst = '16000 B', rate = '2000 kbps' }\nmax_packet = '1514 B'\n";

#[test]
fn linux_drr_has_one_packet_more_latency_than_drr() {
    let sandbox = Sandbox::new(LINUX_PORT);
    for (scheduler, bound) in [("drr", 0.018_34), ("linux_drr", 0.018_34 + 0.003_028)] {
        sandbox
            .fluidgps(&format!(
                "bounds a.toml --out out --set link.scheduler={scheduler}"
            ))
            .exits(0);
        crate::sandbox::assert_near(
            sandbox.row("out/bounds.csv", "a").number("delay_bound_s"),
            bound,
            1e-12,
        );
    }
    sandbox.run("").exits(0);
    sandbox.run("--worst-case a").exits(0);
    sandbox
        .fluidgps("run out/witness.toml --out again")
        .exits(0);
    sandbox
        .fluidgps("size a.toml --out sized --set flow.a.delay_target=0.01")
        .exits(0);
}

#[test]
fn max_packet_cuts_nothing_and_is_checked() {
    let sandbox = Sandbox::new(&format!(
        "{LINUX_PORT}source = {{ kind = 'packets', packets = [[0.5, '1600 B']] }}"
    ));
    sandbox.run("").exits(3).prints("larger than max_packet");
    let row = sandbox.row("out/violations.csv", "b");
    assert_eq!(
        (
            &row["check"],
            row.number("amount_bits"),
            row.number("end_s")
        ),
        ("max_packet", 688.0, 0.5)
    );
    sandbox.run("--set flow.b.max_packet=12800").exits(0);
    sandbox
        .run("--set flow.b.packet_size=12800")
        .refuses("above the flow's max_packet");
    sandbox
        .run("--set flow.b.source=1000")
        .refuses("add packet_size");
    sandbox
        .fluidgps("bounds a.toml --out out --set flow.b.source=1000")
        .exits(0);
}

#[test]
fn each_of_many_priorities_waits_for_all_above_it() {
    for scheduler in ["gps", "fifo"] {
        let flows: String = (0..300)
            .map(|flow| {
                format!(
                    "[[flow]]\nname = 'f{flow}'\npriority = {}\nenvelope = \
                     {{ burst = 1, rate = 1 }}\n",
                    -flow
                )
            })
            .collect();
        let sandbox = Sandbox::new(&format!(
            "horizon = 9\nlink = {{ capacity = 400, scheduler = '{scheduler}' }}\n{flows}"
        ));
        sandbox.run("").exits(0);
        for (row, above) in sandbox.table("out/runs.csv").iter().zip(0..) {
            crate::sandbox::assert_near(
                row.number("max_delay_s"),
                f64::from(above + 1) / f64::from(400 - above),
                1e-12,
            );
        }
    }
}
