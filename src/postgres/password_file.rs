//! Looks a password up in a file of lines `HOST:PORT:DATABASE:USER:PASSWORD`, such as `~/.pgpass`.

/// The password of the first line whose other fields are `wanted`, or `*`. As for libpq, a missing file has none.
pub(super) fn look_up(path: &str, wanted: [&str; 4]) -> Result<Option<String>, String> {
    let Ok(text) = std::fs::read_to_string(path) else { return Ok(None) };
    let fits = |fields: &Vec<String>| {
        fields.len() >= 5 && fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted)
    };
    let password =
        text.lines().filter(|line| !line.starts_with('#')).map(fields).find(fits).map(|mut all| all.remove(4));
    if password.is_some() && is_open_to_others(path) {
        return Err(format!("the password file {path} is not used, because others have access to it: chmod 0600 it"));
    }
    Ok(password)
}

/// A backslash takes the next character as it is.
fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut characters) = (Vec::new(), String::new(), line.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => field.push(characters.next().unwrap_or('\\')),
            ':' => fields.push(std::mem::take(&mut field)),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}

#[cfg(unix)]
fn is_open_to_others(path: &str) -> bool {
    use std::os::unix::fs::PermissionsExt;
    std::fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o077 != 0)
}

#[cfg(not(unix))]
fn is_open_to_others(_: &str) -> bool {
    false
}
