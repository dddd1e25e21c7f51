//! XML as a tree of elements whose attributes are read like a config's keys.

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::leftovers;
use crate::config::document::{ConfigNode, ConfigPlace, ConfigSource, Value};
use crate::config::field::Field;
use crate::error::Result;
use crate::limits;

pub(super) struct Element {
    pub(super) tag: String,
    /// A table of texts.
    attributes: ConfigNode,
    pub(super) children: Vec<Element>,
}

impl Element {
    pub(super) fn all<'a>(&'a self, tag: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.tag == tag)
    }

    /// Its stations and switches.
    pub(super) fn nodes(&self) -> impl Iterator<Item = &Self> {
        self.all("station").chain(self.all("switch"))
    }

    pub(super) fn has(&self, attribute: &str) -> bool {
        self.attributes.get(attribute).is_some()
    }

    /// Its attributes. Errors call it by its tag and name.
    pub(super) fn field<'a>(&'a self, source: &'a ConfigSource) -> Field<'a> {
        let path = match self.attributes.get("name").and_then(ConfigNode::as_text) {
            Some(name) => format!("{} {name:?}", self.tag),
            None => self.tag.clone(),
        };
        Field {
            node: &self.attributes,
            path,
            source,
        }
    }

    /// The attributes of its one `<network>`.
    pub(super) fn network<'a>(&'a self, source: &'a ConfigSource) -> Result<Field<'a>> {
        let mut networks = self.all("network").map(|network| network.field(source));
        match (networks.next(), networks.next()) {
            (Some(network), None) => match network.get("x-type") {
                Some(cables) if !cables.is_word("FULL") => Err(cables.error(
                    "only full-duplex cables are modelled; write \"FULL\" if they are that",
                )),
                _ => Ok(network),
            },
            (_, Some(second)) => Err(second.error("is a second <network>; keep one")),
            (None, _) => Err(self.field(source).error("holds no <network>; add one")),
        }
    }

    /// Makes sure that each element below this one, and each attribute, is read or harmless. The
    /// attributes that are read are `known` by their element's tag.
    pub(super) fn ensure_known(
        &self,
        source: &ConfigSource,
        known: &dyn Fn(&str) -> Option<Vec<&'static str>>,
    ) -> Result<()> {
        let tags: &[&str] = match self.tag.as_str() {
            "elements" => &["network", "station", "switch", "link", "flow"],
            "flow" => &["target"],
            "target" => &["path"],
            _ => &[],
        };
        for child in &self.children {
            let field = child.field(source);
            match known(&child.tag).filter(|_| tags.contains(&child.tag.as_str())) {
                Some(used) => leftovers::ensure_known(&field, &used)?,
                None if leftovers::is_harmless(&child.tag) => continue,
                None => return Err(leftovers::refusal(&field, &child.tag, tags.iter().copied())),
            }
            child.ensure_known(source, known)?;
        }
        Ok(())
    }
}

/// The label of the encoding that a file's declaration names.
pub(super) fn declared_encoding(bytes: &[u8]) -> Option<Vec<u8>> {
    match Reader::from_reader(bytes).read_event().ok()? {
        Event::Decl(declaration) => Some(declaration.encoding()?.ok()?.into_owned()),
        _ => None,
    }
}

/// The root, which must be `<elements>`. Nothing outside the file is ever read.
pub(super) fn parse(source: &ConfigSource) -> Result<Element> {
    let refuse = |offset: u64, reason: String| {
        source.error(ConfigPlace::Offset(offset as usize), "", reason)
    };
    let invalid = |offset, reason: String| {
        refuse(
            offset,
            format!("this is not valid XML: {reason}; mend it there"),
        )
    };
    let mut reader = Reader::from_str(source.text());
    reader.config_mut().expand_empty_elements = true;
    let mut open: Vec<Element> = Vec::new();
    let mut root = None;
    loop {
        let offset = reader.buffer_position();
        let event = reader.read_event();
        match event.map_err(|error| invalid(reader.error_position(), error.to_string()))? {
            Event::Start(_) if root.is_some() => {
                return Err(invalid(
                    offset,
                    "an element follows the end of the root".into(),
                ));
            }
            Event::Start(_) if open.len() == limits::XML_DEPTH => {
                let limit = limits::XML_DEPTH;
                return Err(refuse(
                    offset,
                    format!("elements are nested deeper than the limit of {limit}; flatten them"),
                ));
            }
            Event::Start(tag) => {
                open.push(element(&tag, offset).map_err(|reason| invalid(offset, reason))?)
            }
            Event::End(_) => match (open.pop(), open.last_mut()) {
                (Some(closed), Some(parent)) => parent.children.push(closed),
                (closed, _) => root = closed,
            },
            Event::DocType(declaration)
                if declaration.windows(8).any(|word| word == b"<!ENTITY") =>
            {
                let reason = "entities are refused, since they can name other files; write out what they stand for, and remove the DOCTYPE";
                return Err(refuse(offset, reason.into()));
            }
            Event::Eof => break,
            _ => {}
        }
    }
    if let Some(unclosed) = open.last() {
        return Err(unclosed
            .field(source)
            .error("is never closed, so the file is cut short; get all of it"));
    }
    match root {
        Some(root) if root.tag == "elements" => Ok(root),
        Some(other) => Err(other.field(source).error(
            "is the root here, and that of a WOPANet network is <elements>; give such a file",
        )),
        None => Err(invalid(0, "it holds no element".into())),
    }
}

fn element(tag: &BytesStart, offset: u64) -> std::result::Result<Element, String> {
    let place = ConfigPlace::Offset(offset as usize);
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(|error| error.to_string())?;
        let text = attribute
            .normalized_value(XmlVersion::Implicit1_0)
            .map_err(|error| error.to_string())?;
        let key = String::from_utf8_lossy(attribute.key.as_ref()).into_owned();
        attributes.push((
            key,
            ConfigNode::new(Value::Text(text.trim().to_owned()), place),
        ));
    }
    Ok(Element {
        tag: String::from_utf8_lossy(tag.local_name().as_ref()).into_owned(),
        attributes: ConfigNode::new(Value::Table(attributes), place),
        children: Vec::new(),
    })
}
