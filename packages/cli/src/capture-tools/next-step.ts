/** The `diagnose` command for the files that the user named. A pipe cannot be read again, so it gets a placeholder. */
export function diagnoseCommand(files: readonly string[]): string {
  const words = files.map((file) => {
    if (file === '-' || /^\/(dev|proc)\/|\p{C}/u.test(file)) return 'CAPTURE';
    return /^[\w@%+=:,./-]+$/.test(file) ? file : `'${file.replaceAll("'", "'\\''")}'`;
  });
  return ['underpass diagnose', ...words].join(' ');
}
