// What `underpass check` finds in a capture. It judges checksums, and not whether a tunnel works.

import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { CaptureReport } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatCount } from '../ui/format.ts';
import { Advice } from '../ui/parts.tsx';
import { CaptureLink } from './stored.tsx';
import { toneOfVerdict, VerdictChip, VerdictCounts } from './verdicts.tsx';

const FROM_THE_WORST = ['bad', 'malformed', 'truncated', 'unchecked', 'partial'];

interface CheckProps {
  readonly capture: CaptureReport;
}

function Causes({ capture: { id, causes } }: CheckProps): VNode {
  return (
    <ul class="causes">
      {causes.map(({ cause, verdict, packets, meaning, remedy, certainty, rows, hasMoreRows }) => (
        <li key={cause}>
          <span class="row">
            <VerdictChip verdict={verdict} />
            <a href={linkTo('captures', { id, cause })}>{counted(packets, 'packet')}</a>
          </span>
          <div>
            <p>
              <Advice text={meaning} />{' '}
              {certainty && (
                <span class="muted">
                  This is {certainty.level}: {certainty.because}.
                </span>
              )}
            </p>
            {remedy && (
              <p>
                <strong>Next:</strong> <Advice text={remedy} />
              </p>
            )}
            <p class="row hint">
              {rows.map(({ name, packets: count, first }) => (
                <span key={name}>
                  <a href={linkTo('captures', { id, cause, packet: first })}>{name}</a> ({formatCount(count)})
                </span>
              ))}
              {hasMoreRows && 'and more'}
            </p>
          </div>
        </li>
      ))}
    </ul>
  );
}

function Downloads({ capture: { id, causes, planes } }: CheckProps): VNode {
  const file = (name: string, label: string, title: string, query = ''): VNode => (
    <a class="button" href={apiPath('captures', id, name) + query} title={title} download={name}>
      {label}
    </a>
  );
  const hasTunnels = Object.keys(planes).length > 0;
  return (
    <span class="row panel-tools">
      {causes.some(({ verdict }) => verdict === 'partial') &&
        file('fixed.pcapng', 'Download fixed', 'With its partial checksums completed')}
      {hasTunnels && file('decapsulated.pcapng', 'Download decapsulated', 'Without the outermost tunnel')}
      {hasTunnels &&
        file('decapsulated.pcapng', 'Strip every tunnel', 'Without any tunnel or wrapper', '?all=true')}
    </span>
  );
}

function WhyNotFixed({ capture: { verdicts } }: CheckProps): VNode | null {
  if (!verdicts.bad) return null;
  return (
    <p class="padded hint divided">
      {verdicts.partial
        ? 'The fixed file has its partial checksums completed, and keeps the bad ones as they are.'
        : 'There is no fixed file, because only partial checksums can be completed, and bad ones are kept as they are.'}{' '}
      A bad checksum may be the only sign that the data was damaged, and a new one would hide that.
    </p>
  );
}

export function CheckSummary({ capture, title }: CheckProps & { readonly title: string }): VNode {
  // Good checksums get no colour: they are no sign that the packets got anywhere.
  const worst = FROM_THE_WORST.find((verdict) => capture.verdicts[verdict]) ?? '';
  return (
    <section class="panel" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <strong class={`toned ${toneOfVerdict(worst)}`}>{capture.conclusion}</strong>
        <CaptureLink capture={capture} />
        <VerdictCounts counts={capture.verdicts} />
        <Downloads capture={capture} />
      </header>
      {capture.warnings.map((warning) => (
        <p key={warning} class="notice warn">
          {warning}
        </p>
      ))}
      <Causes capture={capture} />
      <WhyNotFixed capture={capture} />
      {!capture.verdicts.bad && Object.keys(capture.planes).length > 0 && (
        <p class="padded hint">
          This judges checksums only. A tunnel whose checksums are all right may still deliver nothing.
        </p>
      )}
    </section>
  );
}
