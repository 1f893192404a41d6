import { inspect } from 'node:util';
import { printable } from '@underpass/service-kit/printable';
import { CommanderError } from 'commander';

export const ExitStatus = {
  done: 0,
  /** The command worked, and found a bad checksum, a dropped packet or no mapping. */
  finding: 1,
  /** Wrong usage, unreadable input, or anything else that kept the command from its job. */
  failure: 2,
} as const;

/** The statuses by which a shell reports on a program. A signal's number is added to `signalled`. */
export const ShellStatus = { notRunnable: 126, notFound: 127, signalled: 128 } as const;

/** Makes the process end with status 1 once the command has finished its output. */
export function reportFinding(): void {
  process.exitCode = ExitStatus.finding;
}

export function warn(message: string): void {
  process.stderr.write(`underpass: ${printable(message)}\n`);
}

const FILE_ERRORS: Readonly<Record<string, string>> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  EISDIR: 'is a folder, not a file',
  ENOTDIR: 'a part of the path is not a folder',
  ENOSPC: 'no space left on the disk',
  EROFS: 'the file system is read-only',
};

export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { code = '', path }: NodeJS.ErrnoException = error;
  const cause = FILE_ERRORS[code];
  if (cause && path) return `${path}: ${cause}`;
  return error.message || code || error.name;
}

function isClosedPipe(error: unknown): boolean {
  return error instanceof Error && 'code' in error && error.code === 'EPIPE';
}

/** Ends the process for whatever a command threw. UNDERPASS_DEBUG=1 shows the stack as well. */
export function exitWithError(error: unknown): void {
  if (isClosedPipe(error)) process.exit();
  if (error instanceof CommanderError) {
    exitAfterOutput(error.exitCode === 0 ? ExitStatus.done : ExitStatus.failure);
    return;
  }
  warn(process.env.UNDERPASS_DEBUG ? inspect(error) : describeError(error));
  exitAfterOutput(ExitStatus.failure);
}

/** Writes to a pipe can be pending, and `process.exit` would discard them. */
function exitAfterOutput(status: number): void {
  process.exitCode = status;
  process.stdout.write('', () => process.stderr.write('', () => process.exit()));
}

/** A reader such as `head` that has seen enough is no failure. */
export function exitQuietlyOnClosedPipe(): void {
  process.stdout.on('error', (error) => {
    if (isClosedPipe(error)) process.exit();
    warn(`cannot write to standard output: ${describeError(error)}`);
    process.exit(ExitStatus.failure);
  });
  // Losing the place for warnings is no reason to lose the work.
  process.stderr.on('error', () => {});
}
