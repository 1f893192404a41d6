// `underpass/diagnose`: the three commands that judge captures, as functions of file paths.

import { createReadStream } from 'node:fs';
import { type CheckResult, checkCapture, type Feed } from '@underpass/analysis';
import { type CompareResult, compareCaptures } from '@underpass/analysis/compare';
import { withPort } from '@underpass/analysis/ports';
import { CaptureError } from '@underpass/capture';
import { ScratchFile } from '@underpass/service-kit/scratch-file';
import { diagnoseCaptures } from './diagnose.ts';
import type { Report } from './report.ts';

export type {
  CaptureReport,
  Confidence,
  DirectionReport,
  Evidence,
  Finding,
  Place,
  Report,
  Step,
  Symptom,
  TunnelReport,
  Verdict,
} from './report.ts';
export { reportText } from './text.ts';
export type { CheckResult, CompareResult };

const READ_SIZE = 1 << 18;

export interface Options {
  /** The plane on each unusual port, as in `{ 8473: 'vxlan' }`. */
  readonly ports?: Readonly<Record<number, string>> | undefined;
}

/** Says whether the tunnels in one or two capture files work, and if not, why. The order of the two does not matter. */
export async function diagnose(paths: string | readonly string[], options: Options = {}): Promise<Report> {
  const sources = [paths].flat().map((path) => ({ name: path, chunks: fileFeed(path) }));
  return diagnoseCaptures(sources, { port: portsOf(options) });
}

/** Judges every checksum in a capture file. That says nothing of whether its tunnels work. */
export async function check(path: string, options: Options = {}): Promise<CheckResult> {
  return checkCapture(fileFeed(path), { port: portsOf(options) });
}

/** Follows each packet from one capture file into another, and says what was lost, damaged or changed. */
export async function compare(sent: string, received: string, options: Options = {}): Promise<CompareResult> {
  return compareCaptures(fileFeed(sent), fileFeed(received), {
    port: portsOf(options),
    scratch: () => new ScratchFile(),
  });
}

function portsOf({ ports = {} }: Options): Map<number, string> {
  return Object.entries(ports).reduce(
    (named, [port, plane]) => withPort(`${port}=${plane}`, named),
    new Map(),
  );
}

/** Reads a capture file, and puts its path in front of any complaint about its content. */
function fileFeed(path: string): Feed {
  if (typeof path !== 'string')
    throw new TypeError(`a capture must be given by its path, and not as ${typeof path}`);
  return {
    async feed(follower, pause) {
      try {
        await follower.read(createReadStream(path, { highWaterMark: READ_SIZE }), pause);
      } catch (error) {
        const isOfFile = error instanceof CaptureError || (error as NodeJS.ErrnoException).code === 'EISDIR';
        throw isOfFile ? new Error(`${path}: ${(error as Error).message}`, { cause: error }) : error;
      }
    },
  };
}
