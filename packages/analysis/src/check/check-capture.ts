import type { PacketVerdict } from '@underpass/inspect';
import { type CaptureSource, follow } from '../follow/source.ts';
import type { TunnelNames } from '../tunnel-names.ts';
import { Examiner } from './examiner.ts';
import type { Report } from './report.ts';
import type { Group } from './summary.ts';

export interface CheckOptions extends TunnelNames {
  /** Is given the findings on each packet, in order. */
  readonly onPacket?: ((report: Report) => void) | undefined;
}

/** What `underpass check` says of a capture. It is about checksums, and not about whether a tunnel works. */
export interface CheckResult {
  readonly packets: number;
  /** How many packets have each verdict. */
  readonly verdicts: Readonly<Record<PacketVerdict, number>>;
  /** Whether any packet is bad or malformed. The command's status is then 1. */
  readonly hasFault: boolean;
  /** The findings by cause, from the worst. */
  readonly causes: readonly Group[];
  readonly conclusion: string;
  /** What was amiss in the file, such as an end inside a record. */
  readonly warnings: readonly string[];
}

/** Judges every checksum of a capture. */
export async function checkCapture(source: CaptureSource, options: CheckOptions = {}): Promise<CheckResult> {
  const examiner = new Examiner(options);
  const { follower, summary } = examiner;
  const give = (reports: readonly Report[]): void => {
    for (const report of reports) options.onPacket?.(report);
  };
  await follow(source, follower, () => give(examiner.takeReports()));
  give(examiner.finish());
  const { packets, verdicts, hasFault } = summary;
  const { warnings } = follower;
  return {
    packets,
    verdicts,
    hasFault,
    causes: summary.groups(),
    conclusion: summary.conclusion(),
    warnings,
  };
}
