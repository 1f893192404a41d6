import { type TunnelNames, Unwrapper } from '@underpass/analysis';
import { LinkType } from '@underpass/capture';
import { reportFinding, warn } from '../exit.ts';
import { CaptureInput } from './input.ts';
import type { OutputLink } from './options.ts';
import { CaptureOutput } from './output.ts';

export interface DecapOptions extends TunnelNames {
  readonly all?: boolean;
  readonly prefixLength?: string;
  readonly link?: OutputLink;
}

export async function decap(inputPath: string, outputPath: string, options: DecapOptions): Promise<void> {
  const input = new CaptureInput(inputPath);
  const fixed = options.link && LinkType[options.link];
  const output = new CaptureOutput(outputPath, input, { fixed, whenUnsure: LinkType.ethernet });
  const prefixLength = Number(options.prefixLength) || undefined;
  const unwrapper = new Unwrapper((record) => output.add(record), { ...options, prefixLength });
  await input.feed(unwrapper.follower, () => output.flush());
  const lines = unwrapper.finish();
  await output.finish();
  for (const line of lines) warn(line);
  if (unwrapper.hasFinding) reportFinding();
}
