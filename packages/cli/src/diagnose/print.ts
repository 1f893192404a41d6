import { type Report, reportText, type Verdict } from '@underpass/diagnose';
import { printable } from '@underpass/service-kit/printable';
import { writeTo } from '../capture-tools/sink.ts';
import { ExitStatus } from '../exit.ts';

const STATUSES: Readonly<Record<Verdict, number>> = {
  healthy: ExitStatus.done,
  faulty: ExitStatus.finding,
  unknown: ExitStatus.failure,
};

/** Prints a report, and makes its verdict the exit status. */
export async function printReport(
  report: Report,
  { json = false }: { readonly json?: boolean },
): Promise<void> {
  // A reader such as `head` may end the command at the first write.
  process.exitCode = STATUSES[report.verdict];
  await writeTo(process.stdout, json ? `${printable(JSON.stringify(report))}\n` : reportText(report));
}
