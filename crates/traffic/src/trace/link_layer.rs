//! The headers of a frame below IP.

use etherparse::MacsecHeaderSlice;

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
const MPLS: u16 = 0x8847;
const PPP: u16 = 0x880b;
const PPPOE: u16 = 0x8864;
/// Up to here, an Ethernet header has a length in place of a type, and an LLC header follows.
const LLC: u16 = 1500;
/// The type of a whole Ethernet frame inside another.
const ETHERNET: u16 = 0x6558;
const VLAN_TAGS: [u16; 5] = [0x8100, 0x88a8, 0x9100, 0x9200, 0x9300];
/// Those of HSR and of IEEE 802.1CB.
const REDUNDANCY_TAGS: [u16; 2] = [0x892f, 0xf1c1];
/// ARP, Wake-on-LAN, AVTP, RARP, flow control, LACP, PPPoE discovery, EAPOL, PROFINET, EtherCAT,
/// POWERLINK, GOOSE, sampled values, LLDP, PTP, PRP's supervision, CFM and loop tests.
const NEVER_IP: [u16; 18] = [
    0x0806, 0x0842, 0x22f0, 0x8035, 0x8808, 0x8809, 0x8863, 0x888e, 0x8892, 0x88a4, 0x88ab, 0x88b8,
    0x88ba, 0x88cc, 0x88f7, 0x88fb, 0x8902, 0x9000,
];

/// A header's type, and the bytes that follow the header before it.
pub(super) type Layer<'a> = (u16, &'a [u8]);

/// What a switch classifies a frame by. `None` is what the capture does not show.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct LinkHeaders {
    /// Of the source and of the destination.
    pub(super) addresses: [Option<[u8; 6]>; 2],
    /// The priority and the VLAN of its outermost tag, as they are stored. `None` without a tag.
    pub(super) tag: Option<u16>,
    /// The type that follows all tags.
    pub(super) ethertype: Option<u16>,
}

/// What a frame carries.
#[derive(Clone, Copy)]
pub(super) enum Carried {
    Ip,
    NotIp,
    /// Cut off too early, encrypted, or of a type that is not known here.
    Unreadable,
}

pub(super) fn word(data: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*data.get(at..)?.first_chunk()?))
}

/// What follows a header of `length` bytes that has its type at `kind_at`.
fn typed(data: &[u8], kind_at: usize, length: usize) -> Option<Layer<'_>> {
    Some((word(data, kind_at)?, data.get(length..)?))
}

/// What has no type before it is told by its version.
fn untyped(data: &[u8]) -> Option<Layer<'_>> {
    match data.first()? >> 4 {
        4 => Some((IPV4, data)),
        6 => Some((IPV6, data)),
        _ => None,
    }
}

/// Of a frame whose capture starts with Linux's cooked header: that header's length, and the length
/// of the one that the frame has on the wire instead.
pub(super) fn cooked_header(link_type: u16, data: &[u8]) -> Option<[u32; 2]> {
    let (length, device) = match link_type {
        113 => (16, word(data, 2)),
        276 => (20, word(data, 8)),
        _ => return None,
    };
    // Ethernet, and the loopback device.
    let has_ethernet = matches!(device, Some(1 | 772));
    Some([length, if has_ethernet { 14 } else { 0 }])
}

/// Takes off all headers below IP. Link types are those of <https://www.tcpdump.org/linktypes.html>.
/// It ends at the innermost layer that it can reach.
pub(super) fn unwrap(link_type: u16, data: &[u8]) -> (LinkHeaders, Carried, Layer<'_>) {
    let address = |at: usize| data.get(at..)?.first_chunk().copied();
    let mut headers = LinkHeaders::default();
    match link_type {
        1 => headers.addresses = [address(6), address(0)],
        113 if word(data, 4) == Some(6) => headers.addresses[0] = address(6),
        276 if data.get(11) == Some(&6) => headers.addresses[0] = address(12),
        _ => {}
    }

    let first = match link_type {
        1 => typed(data, 12, 14),
        0 | 108 => data.get(4..).and_then(untyped),
        12 | 14 | 101 | 228 | 229 => untyped(data),
        113 => typed(data, 14, 16),
        276 => typed(data, 0, 20),
        // Cisco's HDLC.
        50 | 104 if matches!(data.first(), Some(0x0f | 0x8f)) => typed(data, 2, 4),
        9 | 50 => Some((PPP, data)),
        51 => Some((PPPOE, data)),
        204 => data.get(1..).map(|rest| (PPP, rest)),
        _ => None,
    };
    let mut layer = first.unwrap_or((u16::MAX, data));
    let carried = first.and_then(|_| down_to_ip(&mut layer, &mut headers));
    (headers, carried.unwrap_or(Carried::Unreadable), layer)
}

/// Each round shortens the data.
fn down_to_ip(layer: &mut Layer, headers: &mut LinkHeaders) -> Option<Carried> {
    loop {
        let (kind, data) = *layer;
        let is_tag = VLAN_TAGS.contains(&kind) || REDUNDANCY_TAGS.contains(&kind);
        if !is_tag && kind != PPP {
            headers.ethertype.get_or_insert(kind);
        }
        *layer = match kind {
            IPV4 | IPV6 => return Some(Carried::Ip),
            ETHERNET => typed(data, 12, 14)?,
            _ if REDUNDANCY_TAGS.contains(&kind) => typed(data, 4, 6)?,
            _ if is_tag => {
                if headers.ethertype.is_none() {
                    headers.tag = headers.tag.or(word(data, 0));
                }
                typed(data, 2, 4)?
            }
            // A provider backbone's tag, before a whole frame.
            0x88e7 => (ETHERNET, data.get(4..)?),
            MPLS | 0x8848 if data.get(2)? & 1 == 0 => (MPLS, data.get(4..)?),
            // A control word starts with four zeros, and comes before a pseudowire's frame.
            MPLS | 0x8848 if data.get(4)? >> 4 == 0 => (ETHERNET, data.get(8..)?),
            MPLS | 0x8848 => untyped(data.get(4..)?)?,
            PPPOE => (PPP, data.get(6..)?),
            PPP => match in_ppp(data)? {
                (0x21, rest) => (IPV4, rest),
                (0x57, rest) => (IPV6, rest),
                (0x281 | 0x283, rest) => (MPLS, rest),
                (0x8000.., _) => return Some(Carried::NotIp),
                _ => return None,
            },
            0x88e5 => {
                let header = MacsecHeaderSlice::from_slice(data).ok()?;
                let rest = data.get(header.header_len()..)?;
                (header.next_ether_type()?.0, rest)
            }
            ..=LLC => match *data.first_chunk()? {
                [0xaa, 0xaa, 3] if matches!(data.get(3..6)?, [0, 0, 0 | 0xf8]) => {
                    typed(data, 6, 8)?
                }
                [6, 6, 3] => (IPV4, &data[3..]),
                _ => return Some(Carried::NotIp),
            },
            _ => return NEVER_IP.contains(&kind).then_some(Carried::NotIp),
        };
    }
}

/// PPP's protocol number, and what follows it. An address and a control byte may come first, and
/// the number may be cut to its last byte, which is odd.
fn in_ppp(data: &[u8]) -> Option<Layer<'_>> {
    let data = data.strip_prefix(&[0xff, 0x03]).unwrap_or(data);
    match *data.first()? {
        short if short & 1 == 1 => Some((short.into(), &data[1..])),
        _ => typed(data, 0, 2),
    }
}

/// So many bytes at the end of a whole Ethernet `frame` are added on one link only: a checksum that
/// the capture has not declared, and before it the trailer of PRP.
pub(super) fn trailer_length(frame: &[u8]) -> usize {
    let has_checksum = frame.split_last_chunk().is_some_and(|(body, &sum)| {
        let mut own = flate2::Crc::new();
        own.update(body);
        own.sum() == u32::from_le_bytes(sum)
    });
    let checksum = if has_checksum { 4 } else { 0 };
    let has_prp = frame[..frame.len() - checksum].ends_with(&[0x88, 0xfb]);
    checksum + if has_prp { 6 } else { 0 }
}
