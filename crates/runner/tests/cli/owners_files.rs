//! `fluidgps import`: WOPANet XML, lists of TSN streams, and tsnkit's tables. All are made up here.

use crate::sandbox::{Ran, Sandbox, assert_near};

/// Frames of 1,000 B with their overhead take 80 µs on each link.
const AFDX: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<elements>
  <network name="n" overhead="67" transmission-capacity="100Mbps"/>
  <station name="a"/> <station name="b"/> <station name="c &amp; &quot;d&quot;"/>
  <switch name="s" tech-latency="0" switching-technique="CUT_THROUGH"/>
  <link name="1" from="a" to="s"/> <link name="2" from="b" to="s"/>
  <link name="3" from="s" to="c &amp; &quot;d&quot;"/>
  <flow name="f" source="a" period="1" deadline="0.2" jitter="0" max-payload="933" priority="Low">
    <target name="b"><path node="s"/><path node="b"/></target>
    <target name="c &amp; &quot;d&quot;"/>
  </flow>
</elements>"#;

/// Imports these files as a.toml.
fn import(files: &[(&str, &str)]) -> (Sandbox, Ran) {
    let sandbox = Sandbox::new("");
    let mut command = "import".to_owned();
    for (name, text) in files {
        sandbox.write(name, text);
        command += &format!(" {name}");
    }
    let ran = sandbox.fluidgps(&command);
    sandbox.write("a.toml", &ran.stdout);
    (sandbox, ran)
}

/// The config must run as it is.
#[track_caller]
fn assert_bound(sandbox: &Sandbox, flow: &str, delay: f64, target: &str) {
    sandbox.run("").exits(0);
    let row = sandbox.row("out/bounds.csv", flow);
    assert_near(row.number("delay_bound_s"), delay, 1e-9 * delay);
    assert_eq!(&row["delay_target_s"], target);
}

#[test]
fn an_afdx_network_has_a_row_for_each_target() {
    let (sandbox, ran) = import(&[("n.xml", AFDX)]);
    ran.exits(0).tells("store and forward");
    assert_bound(&sandbox, "f", 160e-6, "0.0002");
    assert_bound(&sandbox, "f:c & \"d\"", 160e-6, "0.0002");
}

#[test]
fn saihus_xml_has_buckets_and_curves() {
    let xml = r#"<elements><network name="n" technology="FIFO"/>
        <station name="a"/><station name="b"/><switch name="s" service-latency="10us" service-rate="4Mbps"/>
        <link from="a" to="s" fromPort="o0" toPort="i0"/><link from="s" to="b" fromPort="o0" toPort="i0"/>
        <flow name="f" arrival-curve="leaky-bucket" lb-burst="50B" lb-rate="10kbps" source="a">
        <target><path node="s"/><path node="b"/></target></flow></elements>"#;
    let (sandbox, ran) = import(&[("n.xml", xml)]);
    ran.exits(0);
    assert_bound(&sandbox, "f", 110e-6, "");
}

#[test]
fn mistakes_entities_and_deep_nesting_in_xml_are_refused() {
    let entity = "<!DOCTYPE elements [<!ENTITY x SYSTEM \"other.txt\">]>\n<elements>";
    let deep = format!("<elements>{}{}", "<a>".repeat(40), "</a>".repeat(40));
    let again = r#"<flow name="f" source="a" period="1" max-payload="9"><target name="b"/></flow></elements>"#;
    for (old, new, reason) in [
        ("<elements>", entity, "entit"),
        ("<elements>", &deep, "32"),
        (r#"<path node="s"/>"#, r#"<path node="t"/>"#, "\"t\""),
        ("</elements>", again, "\"f\""),
        (r#"period="1""#, r#"period="soon""#, "period"),
    ] {
        let (_, ran) = import(&[("n.xml", &AFDX.replace(old, new))]);
        assert_eq!(ran.refuses(reason).tells("n.xml").stdout, "");
    }
}

#[test]
fn a_list_of_streams_takes_its_rules_from_its_comment() {
    let list = "/***\nFrame sizes are in Bytes\nPeriods are in nanoseconds\nLinks bandwidth = 1 gbps\n\
        Deadline of a TC7 Stream = 50% of its period\n***/\n\nTSN_Stream S\nS.source = A\nS.period = 400000\n\
        S.minFrameSize = 64\nS.maxFrameSize = 1000\nS.trafficClass = TC7\nS.path = A SW B\n";
    let (sandbox, ran) = import(&[("streams.txt", list)]);
    ran.exits(0);
    assert_bound(&sandbox, "S", 16e-6, "0.0002");
}

#[test]
fn tsnkits_tables_come_in_any_order() {
    let links = (
        "topo.csv",
        "link,q_num,rate,t_proc,t_prop\n\"(0, 1)\",8,1,2000,0\n\"(1, 2)\",8,1,2000,0\n",
    );
    let streams = (
        "task.csv",
        "stream,src,dst,size,period,deadline,jitter\n7,0,[2],1000,500000,100000,100000\n",
    );
    for files in [[links, streams], [streams, links]] {
        let (sandbox, ran) = import(&files);
        ran.exits(0);
        assert_bound(&sandbox, "7", 20e-6, "0.0001");
    }
    let titled = format!("Our links\n\n{}", links.1);
    let (sandbox, _) = import(&[(links.0, &titled), streams]);
    assert_bound(&sandbox, "7", 20e-6, "0.0001");
    let grouped = links.1.replace("2000", "2.000");
    let (_, ran) = import(&[(links.0, &grouped), streams]);
    ran.refuses("row 2, column 4").tells("thousands");
}
