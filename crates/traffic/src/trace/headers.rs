//! From a captured frame to what a filter can see of it.

use std::collections::HashMap;
use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice};

use super::frames::CapturedFrame;
use super::link_layer::{self, Carried, IPV4, Layer, LinkHeaders, word};

/// The first fragments of so many packets are remembered.
const FIRST_FRAGMENTS: usize = 1 << 16;

/// What a filter can see of a packet.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Headers {
    pub(super) link: LinkHeaders,
    pub(super) ip: IpHeaders,
}

/// `None` is what the capture does not show.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum IpHeaders {
    Ip {
        addresses: [IpAddr; 2],
        dscp: u8,
        protocol: Option<u8>,
        ports: Option<[u16; 2]>,
    },
    NotIp,
    /// Cut off too early, encrypted, or of a type that is not known here.
    Unreadable,
}

/// One of the pieces that an IP packet was cut into.
#[derive(Clone, Copy)]
pub(super) struct Fragment {
    /// What all pieces of the packet have in common.
    pub(super) identification: u32,
    /// Its place in the packet, in units of 8 bytes.
    pub(super) offset: u16,
}

/// What follows an IP header and its extensions.
pub(super) struct Transport<'a> {
    /// `None` if the capture does not show it.
    pub(super) protocol: Option<u8>,
    pub(super) data: &'a [u8],
    pub(super) fragment: Option<Fragment>,
}

pub(super) fn has_ports(protocol: u8) -> bool {
    [IpNumber::TCP, IpNumber::UDP, IpNumber::SCTP].contains(&IpNumber(protocol))
}

impl<'a> Transport<'a> {
    /// Of the `data` after an IP header that names the `next` one. It walks the extension headers
    /// by hand, since a snap length or a fragment cuts them anywhere.
    pub(super) fn after_extensions(mut next: IpNumber, data: &'a [u8], of_ipv6: bool) -> Self {
        const OPTIONS: [IpNumber; 3] = [
            IpNumber::IPV6_HEADER_HOP_BY_HOP,
            IpNumber::IPV6_ROUTE_HEADER,
            IpNumber::IPV6_DESTINATION_OPTIONS,
        ];
        let mut this = Self {
            protocol: None,
            data,
            fragment: None,
        };
        loop {
            let data = this.data;
            let is_fragment = of_ipv6 && next == IpNumber::IPV6_FRAGMENTATION_HEADER;
            let words = data.get(1).map(|&count| usize::from(count));
            let length = match next {
                IpNumber::AUTHENTICATION_HEADER => words.map(|count| 8 + 4 * count),
                _ if of_ipv6 && OPTIONS.contains(&next) => words.map(|count| 8 + 8 * count),
                _ if is_fragment => word(data, 2).map(|_| 8),
                _ => break this.protocol = Some(next.0),
            };
            // Only the first fragment has the headers that follow.
            let Some(length) = length.filter(|_| !this.is_later_fragment()) else {
                break;
            };
            if is_fragment {
                let halves = [4, 6].map(|at| u32::from(word(data, at).unwrap_or(0)));
                this.fragment = word(data, 2).map(|field| Fragment {
                    identification: halves[0] << 16 | halves[1],
                    offset: field >> 3,
                });
            }
            next = IpNumber(data[0]);
            this.data = data.get(length..).unwrap_or_default();
        }
        this
    }

    pub(super) fn is_later_fragment(&self) -> bool {
        self.fragment.is_some_and(|fragment| fragment.offset > 0)
    }

    fn ports(&self) -> Option<[u16; 2]> {
        let is_shown = self.protocol.is_some_and(has_ports) && !self.is_later_fragment();
        Some([word(self.data, 0)?, word(self.data, 2)?]).filter(|_| is_shown)
    }
}

/// Reads the frames of one capture, in their order.
#[derive(Default)]
pub(super) struct HeaderReader {
    /// Later fragments have no ports, and take the headers of their first.
    first_fragments: HashMap<([IpAddr; 2], u32), IpHeaders>,
}

impl HeaderReader {
    /// With the innermost layer that was reached.
    pub(super) fn read<'a>(&mut self, frame: &CapturedFrame<'a>) -> (Headers, Layer<'a>) {
        let (link, carried, layer) = link_layer::unwrap(frame.link_type, frame.data);
        let ip = match carried {
            Carried::Ip => self.read_ip(layer).unwrap_or(IpHeaders::Unreadable),
            Carried::NotIp => IpHeaders::NotIp,
            Carried::Unreadable => IpHeaders::Unreadable,
        };
        (Headers { link, ip }, layer)
    }

    fn read_ip(&mut self, (kind, data): Layer) -> Option<IpHeaders> {
        let (addresses, dscp, transport) = if kind == IPV4 {
            let header = Ipv4HeaderSlice::from_slice(data).ok()?;
            let addresses = [header.source_addr(), header.destination_addr()].map(IpAddr::V4);
            let fragment = header.is_fragmenting_payload().then(|| Fragment {
                identification: u32::from(header.protocol().0) << 16
                    | u32::from(header.identification()),
                offset: header.fragments_offset().value(),
            });
            let payload = match header.fragments_offset().value() {
                0 => &data[header.slice().len()..],
                _ => &[],
            };
            let transport = Transport::after_extensions(header.protocol(), payload, false);
            let transport = Transport {
                fragment,
                ..transport
            };
            (addresses, data[1] >> 2, transport)
        } else {
            let header = Ipv6HeaderSlice::from_slice(data).ok()?;
            let addresses = [header.source_addr(), header.destination_addr()].map(IpAddr::V6);
            let payload = &data[header.slice().len()..];
            let transport = Transport::after_extensions(header.next_header(), payload, true);
            (addresses, header.traffic_class() >> 2, transport)
        };
        let own = IpHeaders::Ip {
            addresses,
            dscp,
            protocol: transport.protocol,
            ports: transport.ports(),
        };

        let Some(fragment) = transport.fragment else {
            return Some(own);
        };
        let key = (addresses, fragment.identification);
        if fragment.offset > 0 {
            return Some(self.first_fragments.get(&key).copied().unwrap_or(own));
        }
        if self.first_fragments.len() >= FIRST_FRAGMENTS {
            self.first_fragments.clear();
        }
        self.first_fragments.insert(key, own);
        Some(own)
    }
}

impl Headers {
    /// A quick one, of the tag, the ports and the ends of the addresses.
    pub(super) fn rough_hash(&self) -> usize {
        let words = match self.ip {
            IpHeaders::Ip {
                addresses, ports, ..
            } => {
                let ends = addresses.map(|address| match address {
                    IpAddr::V4(address) => address.to_bits() as u16,
                    IpAddr::V6(address) => address.to_bits() as u16,
                });
                [ends, ports.unwrap_or_default()]
            }
            _ => {
                let ends = self.link.addresses;
                let ends = ends.map(|address| word(&address.unwrap_or_default(), 4).unwrap_or(0));
                [ends, [self.link.ethertype.unwrap_or(0), 0]]
            }
        };
        let words = words.as_flattened().iter();
        let key = words.fold(0, |key, &word| key << 16 | u64::from(word));
        let key = key ^ u64::from(self.link.tag.unwrap_or(0)) << 8;
        // The upper half of a product with the golden ratio depends on all bits.
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize
    }
}
