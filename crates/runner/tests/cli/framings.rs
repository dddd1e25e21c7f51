//! `check` follows a packet, whatever its frame looks like on each side of the port.

use crate::pcap::{Udp, pcap_of};
use crate::sandbox::{Ran, Sandbox};

type Framing<'a> = &'a dyn Fn(Udp) -> Vec<u8>;

/// Twenty packets go to the ports 1 and 2 in turn, and each leaves 1 ms after it came.
fn check(flows: &str, [before, after]: [Framing; 2]) -> Ran {
    let sandbox = Sandbox::new(&format!(
        "link = {{ service_curve = {{ rate = 1e8, latency = 2e-3 }}, scheduler = 'wfq' }}\n\
         measured = {{ arrivals = 'in.pcap', departures = 'out.pcap' }}\n{flows}"
    ));
    for (file, framing, hop) in [("in.pcap", before, 0), ("out.pcap", after, 1)] {
        let frames = (0..20).map(|id| {
            let time = 0.01 * f64::from(id) + 1e-3 * f64::from(hop);
            let packet = Udp::new(time, 1 + id % 2, id, 200);
            (time, framing(Udp { hop, ..packet }))
        });
        sandbox.write(file, pcap_of(frames, 1, 999));
    }
    sandbox.fluidgps("check a.toml --out out")
}

fn flow(filter: &str) -> String {
    format!("[[flow]]\nname = 'a'\nenvelope = 'fit'\noverhead = 32\nmatch = {{ {filter} }}\n")
}

#[test]
fn a_flow_is_matched_by_what_it_arrives_with_though_the_port_rewrites_that() {
    // Only the packets to port 1 have a tag, with the priority 5, and a mark.
    let marked = |packet: Udp| {
        let has_tag = packet.port == 1;
        let mut frame = Udp { has_tag, ..packet }.frame();
        if has_tag {
            frame[14] = 5 << 5;
            frame[19] = 46 << 2;
            frame[5] = 0xab;
        }
        frame
    };
    for filter in [
        "vlan = 7",
        "pcp = [4, 5]",
        "dscp = 46",
        "destination_mac = '02:02:02:02:02:AB'",
    ] {
        let ran = check(&flow(filter), [&marked, &|packet| packet.frame()]);
        ran.exits(0).prints("10 matched, 0 lost, and 0 left over");
    }
    check(&flow("ethertype = 0x0800"), [&marked, &marked])
        .exits(0)
        .prints("20 matched");
    check(&flow("mac = '02:02'"), [&marked, &marked]).refuses("not a MAC address");
}

#[test]
fn a_checksum_that_the_capture_does_not_declare_is_no_part_of_a_frame() {
    let without_ip = |packet: Udp| {
        let mut frame = Udp { hop: 0, ..packet }.frame();
        frame[12..14].copy_from_slice(&[0x88, 0xba]);
        frame
    };
    let with_checksum = |packet| {
        let frame = without_ip(packet);
        let mut sum = flate2::Crc::new();
        sum.update(&frame);
        [&frame[..], &sum.sum().to_le_bytes()].concat()
    };
    check(&flow(""), [&with_checksum, &without_ip])
        .exits(0)
        .prints("20 matched");
}

#[test]
fn a_checksum_behind_an_extension_header_may_change() {
    let extended = |packet| {
        let mut frame = Udp {
            is_ipv6: true,
            ..packet
        }
        .frame();
        frame[19] += 8;
        frame[20] = 60;
        frame.splice(54..54, [17, 0, 1, 4, 0, 0, 0, 0]);
        frame
    };
    check(&flow("port = 1"), [&extended, &extended])
        .exits(0)
        .prints("10 matched");
}
