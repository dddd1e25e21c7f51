//! Each row and cell of a table of streams is read, or known to be harmless, or refused.

use crate::sandbox::{Ran, Sandbox, assert_near};

const HEADER: &str = "name,route,period (ms),size (B)\n";
const ROWS: &str = "a,A S B,1,1500\nb,C S B,1,1500\n";

fn with_table(table: &str, keys: &str) -> (Sandbox, Ran) {
    let sandbox = Sandbox::new(&format!(
        "link_defaults = {{ capacity = '100 Mbps', scheduler = 'fifo', packetized = true }}\n\
         [[flow]]\ntable = 't.csv'\n{keys}"
    ));
    sandbox.write("t.csv", table);
    let ran = sandbox.fluidgps("bounds a.toml --out out");
    (sandbox, ran)
}

fn bounds(table: &str, keys: &str) -> Vec<f64> {
    let (sandbox, ran) = with_table(table, keys);
    ran.exits(0);
    let rows = sandbox.table("out/bounds.csv");
    Vec::from_iter(rows.iter().map(|row| row.number("delay_bound_s")))
}

#[test]
fn a_table_as_people_save_it_reads_as_a_clean_one() {
    let clean = bounds(&format!("{HEADER}{ROWS}"), "");
    let by_number = "columns = { name = 1, route = 2, period = 3, size = 4 }\ntime_unit = 'ms'";
    for (table, keys) in [
        (
            format!("{HEADER}{ROWS}Total,,,3000\n\nExported by hand\n"),
            "",
        ),
        (format!("Streams,2\n{HEADER}{ROWS}\"# none, yet\",,,\n"), ""),
        (
            format!("name,route,period,size\nunit,-,[ms],in bytes\n{ROWS}"),
            "",
        ),
        (
            format!("name,route,Period (min),size\n{ROWS}"),
            "time_unit = 'ms'",
        ),
        (
            format!("{HEADER}\"#1 a\",A ==> S ==> B,1,1500\nb,C - S - B,1,1500"),
            "",
        ),
        (ROWS.to_owned(), by_number),
        (format!("Id,Way,T,L\n{ROWS}"), by_number),
        (
            "name,route,to,period (ms),size\na,A > S > Head unit,Head unit,1,1500\n\
             b,C > S > Head unit,Head unit,1,1500"
                .to_owned(),
            "",
        ),
    ] {
        assert_eq!(bounds(&table, keys), clean, "{table}");
    }
}

#[test]
fn what_could_be_misread_is_refused_with_its_place() {
    for (table, reason) in [
        (
            format!("c,D S B,1,1500\n{HEADER}{ROWS}"),
            "looks like an entry",
        ),
        (format!("{HEADER}{ROWS}route,name\nD S B,c"), "is a header"),
        (
            format!("name,route,Period (min),size\n{ROWS}"),
            "may be minutes",
        ),
        (
            format!("{HEADER}{ROWS}#1 c,D S B,1,1500"),
            "may be a comment",
        ),
        (format!("{HEADER}{ROWS}c,,1,1500"), "\"c\" has no route"),
        (format!("{HEADER}{ROWS}c,D s B,1,1500"), "letter case"),
        (
            format!("{HEADER}{ROWS}c,D > A S > B,1,1500"),
            "one node here",
        ),
        (
            format!("{HEADER}a,A K\u{f6}ln,1,99\nb,A Ko\u{308}ln,1,99"),
            "how their characters are stored",
        ),
    ] {
        with_table(&table, "").1.refuses(reason).tells("t.csv");
    }
}

#[test]
fn a_lone_node_with_a_near_name_gets_a_warning() {
    let table = |node| format!("{HEADER}a,A SW1 B,1,99\nb,A SW1 B,1,99\nc,C {node} B,1,99");
    with_table(&table("SWl"), "")
        .1
        .exits(0)
        .tells("Did you mean \"SW1\"");
    assert!(!with_table(&table("SW2"), "").1.stderr.contains("warning"));
}

#[test]
fn a_percentage_is_a_hundredth() {
    for (title, cell) in [
        ("loss_target (%)", "0.5"),
        ("loss target %", "0.5"),
        ("loss_target", "0.5%"),
    ] {
        let (sandbox, ran) = with_table(
            &format!("name,route,period,size,{title}\na,A B,1,9,{cell}"),
            "",
        );
        ran.exits(0);
        let flow = &sandbox.manifest("out")["config"]["flow"][0];
        assert_near(flow["loss_target"].as_f64().unwrap(), 0.005, 1e-15);
    }
}

#[test]
fn a_table_past_a_limit_is_refused() {
    let rows = ROWS.repeat(100_001);
    with_table(&format!("{HEADER}{rows}"), "")
        .1
        .refuses("limit of 200000 rows");
    let route = Vec::from_iter((0..16_000).map(|node| format!("n{node}"))).join(" ");
    with_table(&format!("{HEADER}a,{route},1,99"), "")
        .1
        .refuses("the limit is 1001");
}
