//! pcap and pcapng, built here byte by byte.

use fluidgps_traffic::trace::{Capture, Endpoint, Filter, Trace, TraceError};

use crate::path::{Path, assert_near};
use crate::tables::{gzipped, with_file};

/// Writes numbers in one byte order.
#[derive(Clone, Copy)]
struct Order {
    big: bool,
}

const ORDERS: [Order; 2] = [Order { big: false }, Order { big: true }];

impl Order {
    /// Each field is (its bytes, its value).
    fn fields(self, fields: &[(usize, u64)]) -> Vec<u8> {
        let field = |&(size, value): &(usize, u64)| match self.big {
            true => value.to_be_bytes()[8 - size..].to_vec(),
            false => value.to_le_bytes()[..size].to_vec(),
        };
        fields.iter().flat_map(field).collect()
    }

    fn pcap(self, magic: u64, packets: &[(u64, u64, u64, Vec<u8>)]) -> Vec<u8> {
        let records = packets
            .iter()
            .flat_map(|(seconds, fraction, length, data)| {
                [
                    self.fields(&[
                        (4, *seconds),
                        (4, *fraction),
                        (4, data.len() as u64),
                        (4, *length),
                    ]),
                    data.clone(),
                ]
                .concat()
            });
        self.fields(&[(4, magic), (2, 2), (2, 4), (8, 0), (4, 65_535), (4, 1)])
            .into_iter()
            .chain(records)
            .collect()
    }

    fn block(self, kind: u64, body: &[(usize, u64)]) -> Vec<u8> {
        let length = (4, 12 + body.iter().map(|field| field.0 as u64).sum::<u64>());
        self.fields(&[&[(4, kind), length], body, &[length]].concat())
    }

    fn section(self) -> Vec<u8> {
        self.block(
            0x0a0d_0d0a,
            &[(4, 0x1a2b_3c4d), (2, 1), (2, 0), (8, u64::MAX)],
        )
    }

    fn interface(self, resolution: u64, offset: u64) -> Vec<u8> {
        let options = [
            (2, 9),
            (2, 1),
            (1, resolution),
            (3, 0),
            (2, 14),
            (2, 8),
            (8, offset),
            (4, 0),
        ];
        self.block(1, &[&[(2, 1), (2, 0), (4, 0)], &options[..]].concat())
    }

    fn packet(self, interface: u64, ticks: u64, length: u64) -> Vec<u8> {
        self.block(
            6,
            &[
                (4, interface),
                (4, ticks >> 32),
                (4, ticks & 0xffff_ffff),
                (4, 4),
                (4, length),
                (4, 0),
            ],
        )
    }
}

/// Ethernet and IPv4 headers from 10.0.0.`from` to 10.0.1.1, and the ports.
fn frame(protocol: u8, from: u8, port: u8) -> Vec<u8> {
    [
        &[0; 12][..],
        &[
            8, 0, 0x45, 0, 0, 99, 0, 0, 0, 0, 64, protocol, 0, 0, 10, 0, 0, from, 10, 0, 1, 1, 99,
            99, 0, port,
        ],
    ]
    .concat()
}

fn read(bytes: &[u8], filter: &Filter) -> Result<Trace, TraceError> {
    with_file(bytes, Capture::read)?.select(filter)
}

/// (seconds, bytes)
fn packets(bytes: &[u8], filter: &Filter) -> Vec<(f64, f64)> {
    let packets = Path::of(&read(bytes, filter).unwrap().model, 0, 1e6).packets();
    packets
        .into_iter()
        .map(|(time, bits)| (time, bits / 8.0))
        .collect()
}

fn three_packets(order: Order, magic: u64) -> Vec<u8> {
    let start = 1_700_000_000;
    order.pcap(
        magic,
        &[
            (start, 1, 100, frame(6, 1, 80)),
            (start, 3, 200, frame(17, 1, 53)),
            (start + 1, 1, 1500, frame(17, 2, 80)),
        ],
    )
}

#[test]
fn pcap_is_read_in_both_byte_orders_and_resolutions_with_wire_lengths() {
    for (order, (magic, tick)) in ORDERS
        .into_iter()
        .flat_map(|order| [(order, (0xa1b2_c3d4, 1e-6)), (order, (0xa1b2_3c4d, 1e-9))])
    {
        for file in [
            three_packets(order, magic),
            gzipped(&three_packets(order, magic)),
        ] {
            assert_eq!(
                packets(&file, &Filter::default()),
                [(0.0, 100.0), (2.0 * tick, 200.0), (1.0, 1500.0)]
            );
        }
    }
}

#[test]
fn each_section_and_interface_of_pcapng_has_its_own_order_resolution_and_offset() {
    for [one, other] in [ORDERS, [ORDERS[1], ORDERS[0]]] {
        let first = [
            one.section(),
            one.interface(9, 0),
            one.interface(0x80 + 10, 0),
            one.packet(1, 100 * 1024 + 512, 60),
        ];
        let second = [
            one.packet(0, 100_000_000_000, 70),
            other.section(),
            other.interface(3, 101),
            other.packet(0, 250, 80),
        ];
        assert_eq!(
            packets(&[first, second].concat().concat(), &Filter::default()),
            [(0.0, 70.0), (0.5, 60.0), (1.25, 80.0)]
        );
    }
}

#[test]
fn filters_keep_the_clock_of_the_whole_capture() {
    let file = three_packets(ORDERS[0], 0xa1b2_c3d4);
    let mut filter = Filter::default();
    filter.allow_protocol("UDP").unwrap();
    filter
        .require_address(Endpoint::Destination, &["10.0.1.0/24"])
        .unwrap();
    assert_eq!(packets(&file, &filter), [(2e-6, 200.0), (1.0, 1500.0)]);
    filter.require_port(Endpoint::Either, &[80, 443]);
    assert_eq!(packets(&file, &filter), [(1.0, 1500.0)]);
    filter
        .require_address(Endpoint::Source, &["10.0.0.1", "::1"])
        .unwrap();
    assert!(
        read(&file, &filter)
            .unwrap_err()
            .to_string()
            .contains("none of its 3 packets")
    );
}

#[test]
fn a_capture_that_is_cut_anywhere_is_read_up_to_the_cut_with_a_warning() {
    let order = ORDERS[0];
    let next = [
        order.section(),
        order.interface(6, 0),
        order.packet(0, 0, 60),
        order.packet(0, 1, 60),
        order.packet(0, 2, 60),
    ];
    for (file, last_record) in [(three_packets(order, 0xa1b2_c3d4), 54), (next.concat(), 36)] {
        for missing in 1..last_record {
            let trace = read(&file[..file.len() - missing], &Filter::default()).unwrap();
            assert!(
                trace.rows == 2 && trace.warnings[0].contains("cut short after packet 2"),
                "{missing}"
            );
        }
    }
}

#[test]
fn captures_without_packets_or_timestamps_say_so() {
    let head = [ORDERS[0].section(), ORDERS[0].interface(6, 0)].concat();
    let simple = [head.clone(), ORDERS[0].block(3, &[(4, 4), (4, 0)])].concat();
    for (file, cause) in [
        (&head[..], "no packets"),
        (&simple, "without timestamps"),
        (b"0 64\n", "not a pcap"),
    ] {
        assert!(
            read(file, &Filter::default())
                .unwrap_err()
                .to_string()
                .contains(cause),
            "{cause}"
        );
    }
}

/// The figures are those of Wireshark's capinfos.
#[test]
#[ignore = "needs other people's captures, in ../shared/traces"]
fn real_captures_give_the_figures_of_capinfos() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/traces");
    let file = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let figures = [
        ("tcpreplay-test.pcap", 179, 69_000.0, 3.256_749),
        ("le-test001.pcapng", 4, 1312.0, 0.0),
        ("be-test004.pcapng", 4, 1312.0, 0.003),
        ("le-test008.pcapng", 4, 1312.0, 0.000_003),
    ];
    for (name, count, bytes, duration) in figures {
        let packets = packets(&file(name), &Filter::default());
        assert_eq!(
            (packets.len(), packets.iter().map(|packet| packet.1).sum()),
            (count, bytes)
        );
        assert_near(packets[count - 1].0, duration, 0.0);
    }
    for (name, cause) in [
        ("le-test010.pcapng", "without timestamps"),
        ("le-test002.pcapng", "no packets"),
    ] {
        assert!(
            read(&file(name), &Filter::default())
                .unwrap_err()
                .to_string()
                .contains(cause)
        );
    }
}

#[test]
fn filters_see_through_every_wrapping_and_count_what_they_cannot_judge() {
    let ip = &frame(17, 1, 53)[14..];
    let six = |next: u8, rest: &[u8]| {
        [
            &[0x86, 0xdd, 0x60, 0, 0, 0, 0, 99, next, 64][..],
            &[1; 32],
            rest,
        ]
        .concat()
    };
    let seen = [
        [&[0x81, 0, 0, 1].repeat(9)[..], &[8, 0], ip].concat(),
        [&[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64], ip].concat(),
        [
            &[0x88, 0x47, 0, 1, 1, 64, 0, 0, 0, 0],
            &frame(17, 1, 53)[..],
        ]
        .concat(),
        [&[0x88, 0x64, 0x11, 0, 0, 1, 0, 99, 0, 0x21], ip].concat(),
        [&[0, 99, 0xaa, 0xaa, 3, 0, 0, 0, 8, 0], ip].concat(),
        [&[0x89, 0x2f, 0, 99, 0, 1, 8, 0], ip].concat(),
        [&[0xf1, 0xc1, 0, 0, 0, 1, 8, 0], ip].concat(),
        six(44, &[17, 0, 0, 1, 0, 0, 0, 7, 9, 9, 0, 53]),
        six(44, &[17, 0, 0, 8, 0, 0, 0, 7, 9, 9, 9, 9]),
    ];
    let hidden = [
        six(44, &[17, 0, 0, 8, 0, 0, 0, 8, 9, 9, 0, 53]),
        six(0, &[17]),
        vec![0x12, 0x34, 0, 0],
        vec![0x81],
    ];
    let others = [vec![8, 6, 0, 1], six(58, &[])];
    let frames = seen
        .iter()
        .chain(&hidden)
        .chain(&others)
        .map(|rest| (0, 0, 100, [&[0; 12], &rest[..]].concat()));
    let mut filter = Filter::default();
    filter.require_port(Endpoint::Destination, &[53]);
    let trace = read(
        &ORDERS[0].pcap(0xa1b2_c3d4, &frames.collect::<Vec<_>>()),
        &filter,
    )
    .unwrap();
    assert!(
        trace.rows == seen.len() && trace.warnings[0].starts_with("4 packets do not show"),
        "{trace:?}"
    );
}

#[test]
fn offloaded_frames_get_a_warning_and_jumbo_frames_none() {
    for (length, warnings) in [(1514, 0), (9014, 0), (2962, 1), (65_226, 1)] {
        let file = ORDERS[0].pcap(0xa1b2_c3d4, &[(0, 0, length, frame(6, 1, 80))]);
        assert_eq!(
            read(&file, &Filter::default())
                .unwrap()
                .warnings
                .iter()
                .filter(|text| text.contains("offload"))
                .count(),
            warnings
        );
    }
}
