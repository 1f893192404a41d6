import { Wrapper, type WrapperOptions } from '@underpass/analysis/encap';
import { LinkType } from '@underpass/capture';
import { reportFinding, warn } from '../exit.ts';
import { CaptureInput } from './input.ts';
import type { OutputLink } from './options.ts';
import { CaptureOutput } from './output.ts';

export interface EncapOptions extends WrapperOptions {
  readonly link: OutputLink;
}

export async function encap(inputPath: string, outputPath: string, options: EncapOptions): Promise<void> {
  const wrapper = new Wrapper((record) => output.add(record), options);
  const input = new CaptureInput(inputPath);
  const output = new CaptureOutput(outputPath, input, { fixed: LinkType[options.link] });
  await input.eachBatch((records) => {
    for (const record of records) wrapper.wrap(record);
    return output.flush();
  });
  await output.finish();
  for (const line of wrapper.finish()) warn(line);
  if (wrapper.hasFinding) reportFinding();
}
