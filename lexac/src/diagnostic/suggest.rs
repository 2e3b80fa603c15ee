//! Finds the name that a misspelt one was meant to be.

/// Edit distance takes quadratic time, and nobody types a name this long.
const LONGEST_NAME: usize = 64;

/// A hint that names the closest candidate, if one is close.
pub fn did_you_mean<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    if name.len() > LONGEST_NAME {
        return None;
    }
    let tolerance = name.len().div_ceil(4).min(name.len().saturating_sub(1)).min(3);
    let folded = name.to_lowercase();
    let (_, closest) = candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= tolerance)
        .map(|candidate| (strsim::osa_distance(&folded, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= tolerance)
        .min()?;
    Some(format!("did you mean `{closest}`?"))
}
