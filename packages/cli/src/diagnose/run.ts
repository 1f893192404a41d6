import type { TunnelNames } from '@underpass/analysis';
import { diagnoseCaptures } from '@underpass/diagnose';
import { CaptureInput } from '../capture-tools/input.ts';
import { printReport } from './print.ts';

export interface DiagnoseOptions extends Pick<TunnelNames, 'port'> {
  readonly json?: boolean;
}

export async function diagnose(paths: readonly string[], options: DiagnoseOptions): Promise<void> {
  if (paths.filter((path) => path === '-').length > 1)
    throw new Error('only one capture can come from standard input');
  const inputs = paths.map((path) => new CaptureInput(path, { stopsAtInterrupt: true }));
  const sources = inputs.map((input) => ({ name: input.name, chunks: input }));
  await printReport(await diagnoseCaptures(sources, { port: options.port }), options);
}
