//! Choosing packets of a capture by their headers.

use std::net::IpAddr;

use fluidgps_engine::Invalid;
use ipnet::IpNet;

use super::headers::{Headers, IpHeaders, has_ports};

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

/// A number in a frame's headers that switches classify by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Marking {
    /// The VLAN of the outermost tag. A frame without a tag has none.
    Vlan,
    /// The priority code point of that tag.
    Pcp,
    /// The differentiated services code point of IP.
    Dscp,
    /// The type that follows all tags.
    EtherType,
}

impl Marking {
    /// Whether it is `any_of` these; `None` if the capture does not show it.
    fn is(self, any_of: &[u16], headers: &Headers) -> Option<bool> {
        let link = &headers.link;
        let tag = || link.tag.map(Some).or(link.ethertype.map(|_| None));
        let value = match (self, headers.ip) {
            (Self::Vlan, _) => tag()?.map(|tag| tag & 0xfff),
            (Self::Pcp, _) => tag()?.map(|tag| tag >> 13),
            (Self::EtherType, _) => Some(link.ethertype?),
            (Self::Dscp, IpHeaders::Ip { dscp, .. }) => Some(dscp.into()),
            (Self::Dscp, IpHeaders::NotIp) => None,
            (Self::Dscp, IpHeaders::Unreadable) => return None,
        };
        Some(value.is_some_and(|value| any_of.contains(&value)))
    }
}

/// Conditions that a packet must all meet. The default has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Filter {
    networks: Vec<(Endpoint, Vec<IpNet>)>,
    ports: Vec<(Endpoint, Vec<u16>)>,
    protocols: Vec<u8>,
    macs: Vec<(Endpoint, Vec<[u8; 6]>)>,
    markings: Vec<(Marking, Vec<u16>)>,
}

const PROTOCOLS: [(&str, u8); 8] = [
    ("icmp", 1),
    ("igmp", 2),
    ("tcp", 6),
    ("udp", 17),
    ("gre", 47),
    ("esp", 50),
    ("icmpv6", 58),
    ("sctp", 132),
];

impl Filter {
    /// Asks for one of these IPv4 or IPv6 addresses or networks, such as `10.0.0.0/8`.
    ///
    /// # Errors
    /// If one is neither.
    pub fn require_address(&mut self, endpoint: Endpoint, any_of: &[&str]) -> Result<(), Invalid> {
        let parse = |text: &&str| {
            let network = text
                .parse()
                .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| {
                Invalid::new(format!(
                    "{text:?} is not an address; write one like 10.0.0.1, 10.0.0.0/8 or fe80::1"
                ))
            })
        };
        self.networks.push((
            endpoint,
            any_of.iter().map(parse).collect::<Result<_, _>>()?,
        ));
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
        let named = PROTOCOLS
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(protocol))
            .map(|known| known.1);
        let names = PROTOCOLS.map(|known| known.0).join(", ");
        let unknown = || {
            Invalid::new(format!(
                "{protocol:?} is not a protocol; use {names}, or a number up to 255"
            ))
        };
        self.protocols
            .push(named.or(protocol.parse().ok()).ok_or_else(unknown)?);
        Ok(())
    }

    /// Asks for one of these MAC addresses, such as `01:1b:19:00:00:00`.
    ///
    /// # Errors
    /// If one is none.
    pub fn require_mac(&mut self, endpoint: Endpoint, any_of: &[&str]) -> Result<(), Invalid> {
        let parse = |text: &&str| {
            let digits = text.replace([':', '-', '.'], "");
            let is_whole = digits.len() == 12 && digits.chars().all(|c| c.is_ascii_hexdigit());
            let number = u64::from_str_radix(&digits, 16).ok().filter(|_| is_whole);
            let address = number.and_then(|own| own.to_be_bytes().last_chunk().copied());
            address.ok_or_else(|| {
                Invalid::new(format!(
                    "{text:?} is not a MAC address; write one like 01:1b:19:00:00:00"
                ))
            })
        };
        let addresses = any_of.iter().map(parse).collect::<Result<_, _>>()?;
        self.macs.push((endpoint, addresses));
        Ok(())
    }

    /// Asks for one of these values of a `marking`.
    pub fn require_marking(&mut self, marking: Marking, any_of: &[u16]) {
        self.markings.push((marking, any_of.to_vec()));
    }

    /// Whether it asks for something that a switch or a router may change on the way.
    pub(super) fn may_be_rewritten(&self) -> bool {
        !self.macs.is_empty() || !self.markings.is_empty()
    }

    /// Whether a packet passes; `None` if that depends on what the capture does not show.
    #[inline]
    pub(super) fn judge(&self, headers: &Headers) -> Option<bool> {
        let by_mac = self.macs.iter().map(|(end, wanted)| {
            let own = end.of(&headers.link.addresses);
            let is_wanted = own.iter().flatten().any(|own| wanted.contains(own));
            Some(is_wanted).filter(|_| is_wanted || !own.contains(&None))
        });
        let by_marking = self.markings.iter().map(|own| own.0.is(&own.1, headers));
        let mut verdict = self.judge_ip(headers);
        for answer in by_mac.chain(by_marking) {
            match (verdict, answer) {
                (Some(false), _) | (_, Some(false)) => return Some(false),
                _ => verdict = verdict.and(answer),
            }
        }
        verdict
    }

    /// The same by the addresses, ports and protocol of IP alone.
    #[inline]
    pub(super) fn judge_ip(&self, headers: &Headers) -> Option<bool> {
        let (addresses, protocol, ports) = match &headers.ip {
            _ if self.networks.is_empty() && self.ports.is_empty() && self.protocols.is_empty() => {
                return Some(true);
            }
            IpHeaders::Ip {
                addresses,
                protocol,
                ports,
                ..
            } => (addresses, protocol, ports),
            IpHeaders::NotIp => return Some(false),
            IpHeaders::Unreadable => return None,
        };
        let within = |networks: &[IpNet], address: &IpAddr| {
            networks.iter().any(|network| network.contains(address))
        };
        let by_address = self.networks.iter().all(|(end, networks)| {
            end.of(addresses)
                .iter()
                .any(|address| within(networks, address))
        });
        let by_protocol = if self.protocols.is_empty() {
            Some(true)
        } else {
            protocol.map(|p| self.protocols.contains(&p))
        };
        let by_port = match ports {
            _ if self.ports.is_empty() => Some(true),
            Some(ports) => Some(
                self.ports
                    .iter()
                    .all(|(end, wanted)| end.of(ports).iter().any(|p| wanted.contains(p))),
            ),
            None => protocol
                .filter(|&protocol| !has_ports(protocol))
                .map(|_| false),
        };
        let answers = [Some(by_address), by_protocol, by_port];
        if answers.contains(&Some(false)) {
            Some(false)
        } else {
            by_protocol.and(by_port)
        }
    }
}
