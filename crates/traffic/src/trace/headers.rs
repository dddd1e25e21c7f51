//! From a captured frame to what a filter can see of it.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, MacsecHeaderSlice};

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
const MPLS: u16 = 0x8847;
/// Up to here, an Ethernet header has a length in place of a type, and an LLC header follows.
const LLC: u16 = 1500;
/// The type of a whole Ethernet frame inside another.
const ETHERNET: u16 = 0x6558;
/// ARP, Wake-on-LAN, RARP, flow control, LACP, PPPoE discovery, EAPOL, LLDP, PTP, CFM and loop
/// tests.
const NEVER_IP: [u16; 11] = [
    0x0806, 0x0842, 0x8035, 0x8808, 0x8809, 0x8863, 0x888e, 0x88cc, 0x88f7, 0x8902, 0x9000,
];

/// What a filter can see of a packet. `None` is what the capture does not show.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Headers {
    Ip {
        addresses: [IpAddr; 2],
        protocol: Option<u8>,
        ports: Option<[u16; 2]>,
    },
    NotIp,
    /// Cut off too early, encrypted, or of a type that is not known here.
    Unreadable,
}

pub(super) fn has_ports(protocol: u8) -> bool {
    [IpNumber::TCP, IpNumber::UDP, IpNumber::SCTP].contains(&IpNumber(protocol))
}

fn word(data: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*data.get(at..)?.first_chunk()?))
}

/// What follows a header of `length` bytes that has its type at `kind_at`.
fn typed(data: &[u8], kind_at: usize, length: usize) -> Option<(u16, &[u8])> {
    Some((word(data, kind_at)?, data.get(length..)?))
}

/// What has no type before it is told by its version.
fn untyped(data: &[u8]) -> Option<(u16, &[u8])> {
    match data.first()? >> 4 {
        4 => Some((IPV4, data)),
        6 => Some((IPV6, data)),
        _ => None,
    }
}

impl Headers {
    /// Link types are those of <https://www.tcpdump.org/linktypes.html>.
    pub(super) fn of(link_type: i32, data: &[u8]) -> Self {
        Self::with_innermost(link_type, data).0
    }

    /// The same with the type and the bytes of the innermost layer that was reached.
    pub(super) fn with_innermost(link_type: i32, data: &[u8]) -> (Self, (u16, &[u8])) {
        // The upper half of a pcap header's link type describes the frame check sequence.
        let first = match link_type & 0xffff {
            1 => Some((ETHERNET, data)),
            0 | 108 => data.get(4..).and_then(untyped),
            12 | 14 | 101 | 228 | 229 => untyped(data),
            113 => typed(data, 14, 16),
            276 => typed(data, 0, 20),
            _ => None,
        };
        let mut layer = first.unwrap_or((u16::MAX, data));
        let headers = first.and_then(|_| Self::unwrap(&mut layer));
        (headers.unwrap_or(Self::Unreadable), layer)
    }

    /// A quick one, of the ports and the ends of the addresses.
    pub(super) fn rough_hash(&self) -> usize {
        let Self::Ip {
            addresses, ports, ..
        } = self
        else {
            return 0;
        };
        let ends = addresses.map(|address| match address {
            IpAddr::V4(address) => address.to_bits() as u16,
            IpAddr::V6(address) => address.to_bits() as u16,
        });
        let words = ends.into_iter().chain(ports.unwrap_or_default());
        let key = words.fold(0, |key, word| key << 16 | u64::from(word));
        // The upper half of a product with the golden ratio depends on all bits.
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize
    }

    /// Takes off one header after another, down to IP. Each round shortens the data.
    fn unwrap(layer: &mut (u16, &[u8])) -> Option<Self> {
        loop {
            let (kind, data) = *layer;
            *layer = match kind {
                IPV4 => return Self::of_ipv4(data),
                IPV6 => return Self::of_ipv6(data),
                ETHERNET => typed(data, 12, 14)?,
                // VLAN tags, and a provider backbone's tag before a whole frame.
                0x8100 | 0x88a8 | 0x9100 | 0x9200 | 0x9300 => typed(data, 2, 4)?,
                0x88e7 => (ETHERNET, data.get(4..)?),
                MPLS | 0x8848 if data.get(2)? & 1 == 0 => (MPLS, data.get(4..)?),
                // A control word starts with four zeros, and comes before a pseudowire's frame.
                MPLS | 0x8848 if data.get(4)? >> 4 == 0 => (ETHERNET, data.get(8..)?),
                MPLS | 0x8848 => untyped(data.get(4..)?)?,
                // PPPoE. PPP's protocol number may be cut to its last byte, which is odd.
                0x8864 => match if data.get(6)? & 1 == 1 {
                    (data[6].into(), &data[7..])
                } else {
                    typed(data, 6, 8)?
                } {
                    (0x21, rest) => (IPV4, rest),
                    (0x57, rest) => (IPV6, rest),
                    (0x281 | 0x283, rest) => (MPLS, rest),
                    (0x8000.., _) => return Some(Self::NotIp),
                    _ => return None,
                },
                0x88e5 => {
                    let header = MacsecHeaderSlice::from_slice(data).ok()?;
                    (
                        header.next_ether_type()?.0,
                        data.get(header.header_len()..)?,
                    )
                }
                ..=LLC => match *data.first_chunk()? {
                    [0xaa, 0xaa, 3] if matches!(data.get(3..6)?, [0, 0, 0 | 0xf8]) => {
                        typed(data, 6, 8)?
                    }
                    [6, 6, 3] => (IPV4, &data[3..]),
                    _ => return Some(Self::NotIp),
                },
                _ => return NEVER_IP.contains(&kind).then_some(Self::NotIp),
            };
        }
    }

    fn of_ipv4(data: &[u8]) -> Option<Self> {
        let header = Ipv4HeaderSlice::from_slice(data).ok()?;
        let payload = if header.fragments_offset().value() == 0 {
            &data[header.slice().len()..]
        } else {
            &[]
        };
        let addresses = [header.source_addr(), header.destination_addr()].map(IpAddr::V4);
        Some(Self::of_ip(addresses, header.protocol(), payload))
    }

    fn of_ipv6(data: &[u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(data).ok()?;
        let addresses = [header.source_addr(), header.destination_addr()].map(IpAddr::V6);
        Some(Self::of_ip(
            addresses,
            header.next_header(),
            &data[header.slice().len()..],
        ))
    }

    /// Walks the extension headers by hand, since a snap length or a fragment cuts them anywhere.
    fn of_ip(addresses: [IpAddr; 2], mut next: IpNumber, mut data: &[u8]) -> Self {
        const EXTENSIONS: [IpNumber; 3] = [
            IpNumber::IPV6_HEADER_HOP_BY_HOP,
            IpNumber::IPV6_ROUTE_HEADER,
            IpNumber::IPV6_DESTINATION_OPTIONS,
        ];
        let mut protocol = || loop {
            let length = match next {
                IpNumber::AUTHENTICATION_HEADER => 8 + 4 * usize::from(*data.get(1)?),
                _ if addresses[0].is_ipv4() => return Some(next.0),
                // Only the first fragment has the headers that follow.
                IpNumber::IPV6_FRAGMENTATION_HEADER => {
                    if word(data, 2)? >> 3 == 0 {
                        8
                    } else {
                        usize::MAX
                    }
                }
                _ if EXTENSIONS.contains(&next) => 8 + 8 * usize::from(*data.get(1)?),
                _ => return Some(next.0),
            };
            next = IpNumber(data[0]);
            data = data.get(length..).unwrap_or_default();
        };
        let protocol = protocol();
        let ports = word(data, 0)
            .zip(word(data, 2))
            .filter(|_| protocol.is_some_and(has_ports));
        Self::Ip {
            addresses,
            protocol,
            ports: ports.map(Into::into),
        }
    }
}
