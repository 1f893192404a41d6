// The report of `underpass diagnose`: whether the tunnels in one or two captures work, and if not, why.

import './diagnosis.css';
import type { VNode } from 'preact';
import { apiPath, queryString } from '../api/client.ts';
import type { Diagnosis } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatCount } from '../ui/format.ts';
import { Pending } from '../ui/states.tsx';
import { directionInWords, type Finding, PathPicture, type Tunnel } from './path-picture.tsx';

/** The findings after these start folded. */
const OPEN_FINDINGS = 2;
const MOST_TUNNELS_LISTED = 200;

const VERDICTS: Readonly<Record<Diagnosis['verdict'], string>> = {
  healthy: 'good',
  faulty: 'bad',
  unknown: 'warn',
};
const STATES: Readonly<Record<Tunnel['state'], string>> = {
  answered: 'good',
  faulty: 'bad',
  unproven: 'warn',
  flooding: 'neutral',
  mirror: 'neutral',
};

interface ReportProps {
  readonly report: Diagnosis;
  /** The ids of its captures, in the same order. */
  readonly ids: readonly string[];
}

function Steps({
  title,
  steps,
}: {
  readonly title: string;
  readonly steps: Diagnosis['steps'];
}): VNode | null {
  if (steps.length === 0) return null;
  return (
    <>
      <dt>{title}</dt>
      <dd>
        {steps.map(({ text, command }, index) => (
          <div key={index}>
            <p>{text}</p>
            {command && <pre class="command">{command}</pre>}
          </div>
        ))}
      </dd>
    </>
  );
}

function Evidence({ report, ids, finding }: ReportProps & { readonly finding: Finding }): VNode | null {
  if (finding.evidence.length === 0) return null;
  return (
    <>
      <dt>Evidence</dt>
      <dd>
        {finding.evidence.map(({ capture, packets, shows }, index) => (
          <p key={index} class="sentence">
            {shows}.{' '}
            <span class="evidence muted">
              In <bdi>{report.captures[capture]?.name}</bdi>
              {packets.map((packet) => (
                <a
                  key={packet}
                  href={linkTo('captures', { id: ids[capture], packet })}
                  aria-label={`Evidence in packet ${packet}`}
                >
                  #{packet}
                </a>
              ))}
            </span>
          </p>
        ))}
      </dd>
    </>
  );
}

function FindingItem({
  finding,
  isOpen,
  ...props
}: ReportProps & { readonly finding: Finding; readonly isOpen: boolean }): VNode {
  const { cause, confidence, summary, place, symptoms, steps } = finding;
  const { captures, tunnels } = props.report;
  return (
    <details class="finding" open={isOpen}>
      <summary>
        <span class="chip bad">{cause}</span> <strong>{summary}</strong>{' '}
        <span class="muted">Confidence: {confidence}.</span>
      </summary>
      <PathPicture tunnel={tunnels[place.tunnel ?? -1]} finding={finding} captures={captures} />
      <dl class="advice">
        <Steps title="Next" steps={steps} />
        <Evidence finding={finding} {...props} />
        {symptoms.length > 0 && <dt>It explains</dt>}
        {symptoms.length > 0 && (
          <dd>
            <details>
              <summary class="muted">{counted(symptoms.length, 'symptom')}</summary>
              {symptoms.map((symptom, index) => (
                <p key={index}>
                  <span class="chip">{symptom.cause}</span> {symptom.summary}
                </p>
              ))}
            </details>
          </dd>
        )}
      </dl>
    </details>
  );
}

function TunnelList({ tunnels }: Pick<Diagnosis, 'tunnels'>): VNode {
  const unlisted = tunnels.length - MOST_TUNNELS_LISTED;
  return (
    <div class="scrolls tunnels divided">
      <table class="table cards" aria-label="Tunnels">
        <thead>
          <tr>
            <th>Tunnel</th>
            <th>State</th>
            <th>Each way</th>
          </tr>
        </thead>
        <tbody>
          {tunnels.slice(0, MOST_TUNNELS_LISTED).map(({ plane, ends, state, directions }, index) => (
            <tr key={index}>
              <td>
                <code>{plane}</code> between {ends.join(' and ')}
              </td>
              <td>
                <span class={`chip ${STATES[state]}`}>{state}</span>
              </td>
              <td>
                {directions.map((direction, place) => (
                  <p key={place}>
                    <span class="muted">From {direction.from}:</span> {directionInWords(direction)}
                  </p>
                ))}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {unlisted > 0 && <p class="padded hint">The API lists {formatCount(unlisted)} more.</p>}
    </div>
  );
}

function Report(props: ReportProps): VNode {
  const { captures, tunnels, findings, notes, steps } = props.report;
  const isOneDrawn = tunnels.length === 1 && (findings.length === 0 || findings[0]?.place.tunnel === 0);
  return (
    <>
      {findings.map((finding, index) => (
        <FindingItem key={index} finding={finding} isOpen={index < OPEN_FINDINGS} {...props} />
      ))}
      {findings.length === 0 && tunnels[0] && <PathPicture tunnel={tunnels[0]} captures={captures} />}
      {steps.length + notes.length > 0 && (
        <dl class="advice afterword">
          <Steps title="To learn more" steps={steps} />
          <Steps title="Worth knowing" steps={notes.map((text) => ({ text }))} />
        </dl>
      )}
      {tunnels.length > 0 && !isOneDrawn && <TunnelList tunnels={tunnels} />}
    </>
  );
}

export function DiagnosisPanel({
  ids,
}: {
  readonly ids: readonly [string] | readonly [string, string];
}): VNode {
  const path = apiPath('captures', ids[0], 'diagnosis') + queryString({ with: ids[1] });
  const { value: report, error } = usePolled<Diagnosis>(path);
  return (
    <section class="panel diagnosis" aria-label="Diagnosis">
      <header>
        <h2>Diagnosis</h2>
        {report && <strong class={`toned ${VERDICTS[report.verdict]}`}>{report.summary}</strong>}
        {report && (
          <a class="panel-tools" href={path} download="diagnosis.json">
            JSON
          </a>
        )}
      </header>
      {report ? <Report report={report} ids={ids} /> : <Pending what="diagnosis" error={error} />}
    </section>
  );
}
