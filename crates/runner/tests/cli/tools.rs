//! The files of monitoring tools and simulators: read by what they say of themselves, or refused
//! with the mend.

use crate::sandbox::{Ran, Sandbox, assert_near, repository};

/// Runs one source on a very fast link.
fn run(contents: &[u8], keys: &str, horizon: f64) -> (Sandbox, Ran) {
    let format = if keys.contains("format") {
        ""
    } else {
        "format = 'packets', "
    };
    let sandbox = Sandbox::new(&format!(
        "horizon = {horizon}\nlink.capacity = '1 Tbps'\noutput = \
         {{ packets = true, report = false }}\n[[flow]]\nname = 'a'\nsource = {{ kind = 'trace', \
         file = 'trace', {format}{keys} }}\n"
    ));
    sandbox.write("trace", contents);
    let ran = sandbox.run("");
    (sandbox, ran)
}

#[track_caller]
fn assert_bits(contents: &str, keys: &str, horizon: f64, bits: f64) {
    let (sandbox, ran) = run(contents.as_bytes(), keys, horizon);
    ran.exits(0);
    assert_near(
        sandbox.row("out/runs.csv", "a").number("arrived_bits"),
        bits,
        1e-9 * bits,
    );
}

#[track_caller]
fn assert_refused(contents: &str, keys: &str, words: &str) {
    run(contents.as_bytes(), keys, 1000.0).1.refuses(words);
}

fn sample(name: &str) -> String {
    std::fs::read_to_string(repository("crates/runner/tests/cases/tools").join(name)).unwrap()
}

#[test]
fn every_sample_gives_its_bits_or_names_the_mend() {
    let cases: toml::Table = sample("cases.toml").parse().unwrap();
    let number = |value: &toml::Value| value.as_integer().unwrap() as f64;
    for case in cases["case"].as_array().unwrap() {
        println!("{case}");
        let text = |key: &str| case.get(key).and_then(toml::Value::as_str).unwrap_or("");
        let (sandbox, ran) = run(
            sample(text("file")).as_bytes(),
            text("keys"),
            case.get("horizon").map_or(1000.0, number),
        );
        ran.tells(text("says"))
            .exits(if case.get("bits").is_some() { 0 } else { 2 });
        if let Some(bits) = case.get("bits").map(number) {
            assert_near(
                sandbox.row("out/runs.csv", "a").number("arrived_bits"),
                bits,
                1e-9 * bits,
            );
        }
        if let Some(last) = case.get("last_s").map(number) {
            assert_eq!(
                sandbox
                    .table("out/packets.csv")
                    .last()
                    .unwrap()
                    .number("arrival_s"),
                last
            );
        }
    }
}

#[test]
fn sar_is_read_across_midnight_other_sections_and_locales() {
    let sar = "Linux 6.1.0 (host1) \t03/01/2024 \t_x86_64_\t(4 CPU)\n\n11:59:50 PM     CPU     \
         %user     %idle\n12:00:00 AM     all      1,00     99,00\n\n11:59:50 PM     IFACE   \
         rxpck/s    rxkB/s    txkB/s   %ifutil\n12:00:00 AM      eth0     80,00      \
         1,50      9,00      0,00\n\n11:59:50 PM     IFACE   rxerr/s   txerr/s\n12:00:00 \
         AM      eth0      7,00      7,00\n\n12:00:00 AM     IFACE   rxpck/s    rxkB/s    \
         txkB/s   %ifutil\n12:00:20 AM      eth0     80,00      2,00      9,00      \
         0,00\n\n12:00:30 AM  LINUX RESTART\t(4 CPU)\n\n12:01:00 AM     IFACE   rxpck/s    \
         rxkB/s    txkB/s   %ifutil\n12:01:10 AM      eth0     80,00      4,00      \
         9,00      0,00\n";
    assert_bits(
        sar,
        "format = 'rates', rate_column = 'rxkB/s'",
        80.0,
        8192.0 * (15.0 + 40.0 + 40.0),
    );
    assert_bits(
        sar,
        "size_column = 'rxkB/s'",
        80.0,
        8192.0 * (15.0 + 40.0 + 40.0),
    );
    assert_refused(
        sar,
        "format = 'rates'",
        "\"rxkB/s\" or \"txkB/s\"; set rate_column",
    );
    let human = "10:00:00      rxpck/s    rxkB/s    txkB/s   %ifutil IFACE\n10:00:02        \
         80.00      1.5M      0.0k      0.0% eth0\n";
    assert_bits(
        human,
        "format = 'rates', rate_column = 'rxkB/s'",
        2.0,
        2.0 * 1.5 * 8.0 * 1024.0 * 1024.0,
    );
}

#[test]
fn sadf_is_read_in_both_layouts_and_adds_only_what_is_listed() {
    let keys = |interfaces: &str| {
        format!("format = 'rates', rate_column = 'rxkB/s', where = {{ IFACE = {interfaces} }}")
    };
    assert_bits(
        &sample("sadf_dev.csv"),
        &keys("['lo', 'eth0']"),
        30.0,
        81_920.0 * 406.75,
    );
    assert_refused(
        &sample("sadf_dev.csv"),
        &keys("'eth1'"),
        "\"lo\" or \"eth0\"",
    );
    let values = [
        (10, "rxkB/s", 3),
        (10, "txkB/s", 9),
        (20, "rxkB/s", 5),
        (20, "txkB/s", 9),
    ];
    let values = values.map(|(time, name, value)| {
        format!("host1\t10\t17092872{time}\teth0\t{name}\t{value}.00\n")
    });
    assert_bits(&values.concat(), &keys("'eth0'"), 20.0, 81_920.0 * 8.0);
}

#[test]
fn dstat_names_its_runs_and_its_interfaces() {
    let rates = "format = 'rates', rate_column = 'recv'";
    let twice = sample("dstat.csv")
        + "\n\n"
        + &sample("dstat.csv")
            .replace("10:00:0", "11:00:0")
            .replace("62500", "2500");
    assert_refused(&twice, rates, "where = { run = 1 }");
    assert_bits(
        &twice,
        &format!("{rates}, where = {{ run = 2 }}"),
        5.0,
        8.0 * 377_500.0,
    );
    let two = "\"Dstat 0.7.3 CSV output\"\n\"Cmdline:\",\"dstat -n -N lo,eth0 --output 7 5 \
         2\",,,,\"Date:\",\"21 Mar \
         2024\"\n\n\"net/lo\",,\"net/eth0\",\n\"recv\",\"send\",\"recv\",\"send\"\n0.0,0.0,0.0,0.0\n7.0,7.0,100.0,7.0\n";
    assert_refused(two, rates, "\"net/lo:recv\" or \"net/eth0:recv\"");
    assert_bits(
        two,
        "format = 'rates', rate_column = 'net/eth0:recv'",
        10.0,
        4000.0,
    );
    assert_refused(
        &two.replace("Dstat", "Dool"),
        "format = 'rates', rate_column = 3",
        "set rate_unit",
    );
}

#[test]
fn one_test_or_direction_of_iperf_can_be_picked() {
    assert_bits(
        &sample("iperf2_server.txt"),
        "where = { test = 2 }",
        9.0,
        768.0 * 8192.0,
    );
    assert_bits(
        &sample("iperf2_duplex.txt"),
        "where = { direction = 'sent' }",
        9.0,
        1152.0 * 8192.0,
    );
    assert_bits(
        &sample("iperf2_duplex.csv"),
        "where = { direction = 'received' }",
        9.0,
        2e6,
    );
    assert_bits(&sample("iperf2_runs.csv"), "format = 'rates'", 610.0, 35e6);
    let dual = "[  3] local 192.0.2.1 port 40000 connected with 192.0.2.2 port 5001\n[  4] local \
         192.0.2.1 port 5001 connected with 192.0.2.2 port 41000\n[  3]  0.0-10.0 sec  1 \
         MBytes  839 Kbits/sec\n[  4]  0.0-10.0 sec  2 MBytes  1678 Kbits/sec\n";
    assert_refused(dual, "", "direction");
    let udp = "20240301100010,192.0.2.1,40000,192.0.2.2,5001,3,0.0-10.0,1250000,1000000\n\
        20240301100010,192.0.2.2,5001,192.0.2.1,40000,3,0.0-10.0,1240000,992000,0.01,7,850,0.8,0\n";
    assert_bits(udp, "", 99.0, 1e7);
    assert_refused(
        &format!("[{0}, {0}]", sample("iperf3_wrapped.json")),
        "",
        "at the same time",
    );
}

#[test]
fn a_vector_of_omnet_is_read_in_its_own_unit() {
    let vectors = "version 2\nrun General-0\nvector 4 Net.a \"frame size\"\nattr unit b\nvector 5 \
         Net.a queueingTime:vector TV\nattr unit s\nvector 6 Net.a rate ETV\nattr unit \
         kbps\nattr interpolationmode \
         backward-sample-hold\n4\t0.5\t100\n5\t0.5\t0.1\n6\t1\t2\t3\n6\t2\t3\t5\n";
    assert_bits(vectors, "where = { name = 'frame size' }", 9.0, 100.0);
    assert_bits(
        vectors,
        "format = 'rates', where = { vector = 6 }",
        3.0,
        11_000.0,
    );
    assert_refused(vectors, "where = { vector = 5 }", "no unit of a size");
}

#[test]
fn any_table_with_several_series_of_rates_asks_for_one() {
    let table = "time,port,rate\n0,up,8\n0,down,80\n1,up,16\n1,down,80\n";
    assert_refused(table, "format = 'rates'", "where = { 2 = \"up\" }");
    assert_bits(
        table,
        "format = 'rates', where = { port = 'up' }",
        2.0,
        24.0,
    );
    run(b"time,temperature\n0,21\n1,22\n", "", 2.0)
        .1
        .exits(0)
        .tells("set size_column");
}
