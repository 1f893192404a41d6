import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { CaptureReport } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatCount } from '../ui/format.ts';
import { captureName } from './capture-table.tsx';
import { Advice, toneOfVerdict, VerdictChip, VerdictCounts } from './verdicts.tsx';

const FROM_THE_WORST = ['bad', 'malformed', 'truncated', 'unchecked', 'partial', 'good'];

interface DiagnosisProps {
  readonly capture: CaptureReport;
}

function Causes({ capture: { id, causes } }: DiagnosisProps): VNode {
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

function Downloads({ capture: { id, causes, planes } }: DiagnosisProps): VNode {
  const file = (name: string, label: string, title: string, query = ''): VNode => (
    <a class="button" href={apiPath('captures', id, name) + query} title={title} download>
      {label}
    </a>
  );
  const hasTunnels = Object.keys(planes).length > 0;
  return (
    <span class="row panel-tools">
      {causes.some(({ verdict }) => verdict === 'partial') &&
        file(
          'fixed.pcapng',
          'Download fixed',
          'With its partial checksums completed. A bad one stays as it is.',
        )}
      {hasTunnels && file('decapsulated.pcapng', 'Download decapsulated', 'Without the outermost tunnel')}
      {hasTunnels &&
        file('decapsulated.pcapng', 'Strip every tunnel', 'Without any tunnel or wrapper', '?all=true')}
    </span>
  );
}

export function Diagnosis({ capture }: DiagnosisProps): VNode {
  const worst = FROM_THE_WORST.find((verdict) => capture.verdicts[verdict]) ?? '';
  return (
    <section class="panel" aria-label="Diagnosis">
      <header>
        <h2 class={`toned ${toneOfVerdict(worst)}`}>{capture.conclusion}</h2>
        <bdi>{captureName(capture)}</bdi>
        <VerdictCounts counts={capture.verdicts} />
        <Downloads capture={capture} />
      </header>
      {capture.warnings.map((warning) => (
        <p key={warning} class="notice warn">
          {warning}
        </p>
      ))}
      <Causes capture={capture} />
    </section>
  );
}
