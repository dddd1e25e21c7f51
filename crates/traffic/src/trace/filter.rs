//! Choosing packets of a capture by address, port and protocol.

use std::net::IpAddr;

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket};
use fluidgps_engine::Invalid;
use ipnet::IpNet;

/// Which end of a packet a condition looks at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Endpoint {
    /// The sender.
    Source,
    /// The receiver.
    Destination,
    /// At least one of them.
    Either,
}

impl Endpoint {
    fn of<T>(self, pair: &[T; 2]) -> &[T] {
        match self {
            Self::Source => &pair[..1],
            Self::Destination => &pair[1..],
            Self::Either => pair,
        }
    }
}

/// Conditions that a packet must all meet. The default has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Filter {
    networks: Vec<(Endpoint, Vec<IpNet>)>,
    ports: Vec<(Endpoint, Vec<u16>)>,
    protocols: Vec<u8>,
}

const PROTOCOLS: [(&str, u8); 8] =
    [("icmp", 1), ("igmp", 2), ("tcp", 6), ("udp", 17), ("gre", 47), ("esp", 50), ("icmpv6", 58), ("sctp", 132)];

impl Filter {
    /// Asks for one of these IPv4 or IPv6 addresses or networks, such as `10.0.0.0/8`.
    ///
    /// # Errors
    /// If one is neither.
    pub fn require_address(&mut self, endpoint: Endpoint, any_of: &[&str]) -> Result<(), Invalid> {
        let parse = |text: &&str| {
            let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| {
                Invalid::new(format!("{text:?} is not an address; write one like 10.0.0.1, 10.0.0.0/8 or fe80::1"))
            })
        };
        self.networks.push((endpoint, any_of.iter().map(parse).collect::<Result<_, _>>()?));
        Ok(())
    }

    /// Asks for one of these TCP, UDP or SCTP ports.
    pub fn require_port(&mut self, endpoint: Endpoint, any_of: &[u16]) {
        self.ports.push((endpoint, any_of.to_vec()));
    }

    /// Adds an IP protocol, by name or number, to those that pass.
    ///
    /// # Errors
    /// If it is unknown.
    pub fn allow_protocol(&mut self, protocol: &str) -> Result<(), Invalid> {
        let named = PROTOCOLS.iter().find(|(name, _)| name.eq_ignore_ascii_case(protocol)).map(|known| known.1);
        let names = PROTOCOLS.map(|known| known.0).join(", ");
        let unknown = || Invalid::new(format!("{protocol:?} is not a protocol; use {names}, or a number up to 255"));
        self.protocols.push(named.or(protocol.parse().ok()).ok_or_else(unknown)?);
        Ok(())
    }

    pub(super) fn needs_ports(&self) -> bool {
        !self.ports.is_empty()
    }

    pub(super) fn passes(&self, headers: &Headers) -> bool {
        let Headers::Ip { addresses, protocol, ports } = headers else { return *self == Self::default() };
        let within = |networks: &[IpNet], address: &IpAddr| networks.iter().any(|network| network.contains(address));
        self.networks.iter().all(|(end, networks)| end.of(addresses).iter().any(|address| within(networks, address)))
            && self
                .ports
                .iter()
                .all(|(end, wanted)| ports.is_some_and(|p| end.of(&p).iter().any(|p| wanted.contains(p))))
            && (self.protocols.is_empty() || self.protocols.contains(protocol))
    }
}

/// What a filter can see of a packet.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Headers {
    Ip {
        addresses: [IpAddr; 2],
        protocol: u8,
        ports: Option<[u16; 2]>,
    },
    NotIp,
    /// Cut off too early, or of a link type that is not known here.
    Unreadable,
}

impl Headers {
    /// Link types are those of <https://www.tcpdump.org/linktypes.html>.
    pub(super) fn of(link_type: i32, data: &[u8]) -> Self {
        let cooked = |kind_at: usize, length: usize| {
            let kind = EtherType(u16::from_be_bytes(*data.get(kind_at..)?.first_chunk()?));
            Some(LaxSlicedPacket::from_ether_type(kind, data.get(length..)?))
        };
        // The upper half of a pcap header's link type describes the frame check sequence.
        let packet = match link_type & 0xffff {
            1 => LaxSlicedPacket::from_ethernet(data).ok(),
            0 | 108 => data.get(4..).and_then(|data| LaxSlicedPacket::from_ip(data).ok()),
            12 | 14 | 101 | 228 | 229 => LaxSlicedPacket::from_ip(data).ok(),
            113 => cooked(14, 16),
            276 => cooked(0, 20),
            _ => None,
        };
        let Some(packet) = packet else { return Self::Unreadable };
        let (addresses, payload, first_fragment) = match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => {
                let (header, first) = (ip.header(), ip.header().fragments_offset().value() == 0);
                ([header.source_addr(), header.destination_addr()].map(IpAddr::V4), ip.payload(), first)
            }
            Some(LaxNetSlice::Ipv6(ip)) => {
                let (header, whole) = (ip.header(), !ip.payload().fragmented);
                ([header.source_addr(), header.destination_addr()].map(IpAddr::V6), ip.payload(), whole)
            }
            _ if packet.stop_err.is_some() => return Self::Unreadable,
            _ => return Self::NotIp,
        };
        // Read here, since a snap length often cuts the rest of the transport header.
        let ports = payload.payload.first_chunk().filter(|_| first_fragment && has_ports(payload.ip_number.0));
        let ports = ports.map(|&[a, b, c, d]| [[a, b], [c, d]].map(u16::from_be_bytes));
        Self::Ip { addresses, protocol: payload.ip_number.0, ports }
    }

    /// Whether it has ports that the capture does not show.
    pub(super) fn hides_ports(&self) -> bool {
        matches!(self, Self::Ip { protocol, ports: None, .. } if has_ports(*protocol))
    }
}

fn has_ports(protocol: u8) -> bool {
    [IpNumber::TCP, IpNumber::UDP, IpNumber::SCTP].contains(&IpNumber(protocol))
}
