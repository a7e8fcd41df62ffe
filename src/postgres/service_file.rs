//! Looks up the parameters of a connection service, in `~/.pg_service.conf` or in the system's file.

use std::path::PathBuf;

use super::parameters::Environment;

/// Where Debian and Red Hat have the system's file.
const SYSTEM_FOLDERS: [&str; 2] = ["/etc/postgresql-common", "/etc"];

/// The parameters under `[name]` in the first file that has such a section.
pub(super) fn look_up(name: &str, environment: Environment) -> Result<Vec<(String, String)>, String> {
    let in_home = environment("HOME").map(|home| PathBuf::from(home).join(".pg_service.conf"));
    let mut files = Vec::from_iter(environment("PGSERVICEFILE").map(PathBuf::from).or(in_home));
    let folders = environment("PGSYSCONFDIR").map_or(SYSTEM_FOLDERS.map(String::from).to_vec(), |one| vec![one]);
    files.extend(folders.into_iter().map(|folder| PathBuf::from(folder).join("pg_service.conf")));

    let heading = format!("[{name}]");
    for file in files.iter().filter(|file| file.exists()) {
        let text = std::fs::read_to_string(file).map_err(|error| format!("{}: {error}", file.display()))?;
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        if lines.any(|line| line == heading) {
            let parameter = |line: &str| line.split_once('=').map(|(key, value)| (key.into(), value.into()));
            let parameters: Option<Vec<_>> = lines.take_while(|line| !line.starts_with('[')).map(parameter).collect();
            return parameters.ok_or_else(|| format!("{}: a line under {heading} is not KEY=VALUE", file.display()));
        }
    }
    Err(format!("there is no service {name:?} in PGSERVICEFILE, ~/.pg_service.conf or the system's pg_service.conf"))
}
