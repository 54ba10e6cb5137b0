//! Finding a setting in RON text by its path, such as `target.components.1.weight`. Variant
//! names are not part of a path.

use std::fmt;
use std::ops::Range;

use ron::value::RawValue;
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

/// The fields or items of one value, each with its own text.
struct Children<'a>(Vec<(String, &'a str)>);

impl<'de> Deserialize<'de> for Children<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Children(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Children<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("fields or a list")
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            self.0.push((name, value.trim().get_ron()));
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(value) = items.next_element::<&RawValue>()? {
            self.0.push((self.0.len().to_string(), value.trim().get_ron()));
        }
        Ok(self)
    }
}

pub fn children(text: &str) -> Vec<(String, &str)> {
    let found = ron::from_str::<Children<'_>>(text).map(|children| children.0).unwrap_or_default();
    // A list inside a variant, as in `Diagonal([1, 2])`, is reached without naming the variant.
    match found.as_slice() {
        [(name, list)] if name == "0" && list.starts_with('[') && !text.starts_with('[') => {
            children(list)
        }
        _ => found,
    }
}

fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.split(['.', '[', ']']).map(str::trim).filter(|segment| !segment.is_empty())
}

/// The bytes of the deepest value on `path` that the text spells out, and the rest of the path.
pub fn locate<'p>(text: &str, path: &'p str) -> (Range<usize>, Vec<&'p str>) {
    let mut value = text;
    let mut rest = segments(path).peekable();
    while let Some((_, child)) = rest
        .peek()
        .and_then(|segment| children(value).into_iter().find(|(name, _)| name == segment))
    {
        value = child;
        rest.next();
    }
    (span_in(text, value), rest.collect())
}

/// The bytes that a slice of the `text` takes.
pub fn span_in(text: &str, slice: &str) -> Range<usize> {
    let start = slice.as_ptr().addr() - text.as_ptr().addr();
    start..start + slice.len()
}

/// The text with the value at `path` replaced or, if its field is left out, added.
pub fn replace(text: &str, path: &str, value: &str) -> Result<String, String> {
    if segments(path).next().is_none() {
        return Err("the path is empty".to_owned());
    }
    if let Err(error) = RawValue::from_ron(value) {
        return Err(format!("`{value}` is not one RON value ({})", error.code));
    }
    let (span, rest) = locate(text, path);
    let found = &text[span.clone()];
    let mut text = text.to_owned();
    match (rest.as_slice(), found.find('(')) {
        ([], _) => text.replace_range(span, &format!("{value}\n")),
        ([index, ..], _) if index.parse::<usize>().is_ok() => {
            return Err(format!("there is no item {index}; set the whole list instead"));
        }
        ([field, inner @ ..], Some(bracket)) if !found.starts_with(['[', '"']) => {
            let nested = inner
                .iter()
                .rev()
                .fold(format!("{value}\n"), |value, name| format!("({name}: {value})"));
            text.insert_str(span.start + bracket + 1, &format!("{field}: {nested},"));
        }
        ([field, ..], _) => return Err(format!("what comes before `{field}` has no fields")),
    }
    Ok(text)
}
