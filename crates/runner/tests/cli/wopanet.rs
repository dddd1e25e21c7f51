//! Each attribute of WOPANet XML is read, or known to be harmless, or refused.

use crate::sandbox::{Ran, Sandbox, assert_near};

/// One frame of 1,000 B crosses two links of 100 Mbps, in 160 µs. The second is listed backwards.
fn network(network: &str, nodes: &str, flow: &str) -> String {
    format!(
        "<elements><network name='n' transmission-capacity='100Mbps' {network}/>\n\
         <station name='a' {nodes}/><switch name='s' {nodes}/><station name='b' x='1'/>\n\
         <link from='a' to='s'/><link from='b' to='s'/>\n\
         <flow name='f' source='a' period='100' max-payload='1000' {flow}>\n\
         <target name='b'><path node='s'/><path node='b'/></target></flow></elements>"
    )
}

fn import(xml: impl AsRef<[u8]>) -> (Sandbox, Ran) {
    let sandbox = Sandbox::new("# the old one");
    sandbox.write("n.xml", xml);
    let ran = sandbox.fluidgps("import n.xml --out a.toml");
    (sandbox, ran)
}

#[test]
fn delays_overheads_and_defaults_count_in_both_dialects() {
    let curves = "service-rate='100Mbps' service-policy='STATIC_PRIORITY'";
    for (xml, microseconds) in [
        (network("", "", ""), 160.0),
        (network("prop-delay='5us'", "", ""), 170.0),
        (network("tech-latency='7'", "", ""), 167.0),
        (network("", "tech-latency='7'", ""), 174.0),
        (network("overhead='500'", "", "overhead='250'"), 200.0),
        (network("minimum-packet-size='1500'", "", ""), 240.0),
        (
            network("technology='FIFO:PK'", curves, "priority='3'"),
            162.56,
        ),
        (
            network(
                "technology='FIFO+PK' service-latency='9us'",
                curves,
                "overhead='0'",
            ),
            178.0,
        ),
    ] {
        let (sandbox, ran) = import(&xml);
        ran.exits(0);
        sandbox.fluidgps("bounds a.toml --out out").exits(0);
        let bound = sandbox.row("out/bounds.csv", "f").number("delay_bound_s");
        assert_near(bound, microseconds * 1e-6, 1e-3);
    }
}

#[test]
fn a_deadline_beside_service_curves_is_a_target() {
    let xml = network(
        "technology='FIFO+PK'",
        "service-rate='100Mbps'",
        "deadline='0.1'",
    );
    let (sandbox, _) = import(xml);
    sandbox.fluidgps("bounds a.toml --require-targets").exits(1);
}

#[test]
fn what_may_change_a_bound_is_refused_and_the_old_config_stays() {
    for (xml, reason) in [
        (network("", "", "frames='4'"), "\"frames\" is not known"),
        (
            network("technology='FIFO+ATS'", "", ""),
            "\"ATS\" is not read",
        ),
        (
            network("", "", "").replace("<link from='b'", "<gate/><link from='b'"),
            "\"gate\"",
        ),
        (
            network("", "", "").replace("'1000'", "'1.000'"),
            "between thousands",
        ),
        ("{ \"nodes\": [] }".to_owned(), "none of the formats"),
    ] {
        let (sandbox, ran) = import(&xml);
        ran.refuses(reason);
        assert_eq!(sandbox.read("a.toml"), "# the old one");
    }
}

#[test]
fn a_declared_encoding_is_followed() {
    let xml = "<?xml version='1.0' encoding='ISO-8859-1'?>".to_owned() + &network("", "", "");
    let latin = xml
        .replace("'f'", "'Köln'")
        .chars()
        .map(|c| c as u8)
        .collect::<Vec<_>>();
    let (sandbox, ran) = import(latin);
    ran.exits(0);
    assert!(sandbox.read("a.toml").contains("Köln"));
}
