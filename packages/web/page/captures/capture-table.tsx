import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { CaptureBrief } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { Select, submitting } from '../ui/controls.tsx';
import { formatClock, formatCount } from '../ui/format.ts';
import { Panel } from '../ui/parts.tsx';
import { VerdictCounts } from './verdicts.tsx';

interface TableProps {
  readonly captures: readonly CaptureBrief[];
  onCompare(sent: string, received: string): void;
  onRemove(id: string): void;
}

export const captureName = ({ name }: { readonly name?: string | undefined }): string =>
  name || 'Unnamed capture';

function CompareForm({ captures, onCompare }: Omit<TableProps, 'onRemove'>): VNode | null {
  const [chosen, setChosen] = useState<{ sent?: string; received?: string }>({});
  const options = captures
    .filter(({ state }) => state === 'finished')
    .map((each) => [each.id, captureName(each)] as const);
  const [newest, older] = options;
  if (newest === undefined || older === undefined) return null;
  const still = (id: string | undefined): string | undefined => options.find(([each]) => each === id)?.[0];
  const [sent, received] = [still(chosen.sent) ?? older[0], still(chosen.received) ?? newest[0]];
  return (
    <form class="padded form-row divided" onSubmit={submitting(() => onCompare(sent, received))}>
      <Select
        label="Sent"
        options={options}
        value={sent}
        onChange={(id) => setChosen({ sent: id, received })}
      />
      <Select
        label="Received"
        options={options}
        value={received}
        onChange={(id) => setChosen({ sent, received: id })}
      />
      <button type="submit">Compare</button>
    </form>
  );
}

export function CaptureTable({ captures, onCompare, onRemove }: TableProps): VNode {
  return (
    <Panel title="Stored captures">
      <table class="table cards">
        <thead>
          <tr>
            <th>Capture</th>
            <th class="number">Packets</th>
            <th>Verdicts</th>
            <td />
          </tr>
        </thead>
        <tbody>
          {captures.map((capture) => (
            <tr key={capture.id}>
              <td class="file-name">
                <span class="muted">{formatClock(new Date(capture.startedAt))}</span>{' '}
                <a href={linkTo('captures', { id: capture.id })}>
                  <bdi>{captureName(capture)}</bdi>
                </a>
              </td>
              <td data-label="Packets" class="number">
                {formatCount(capture.packets)}
              </td>
              <td data-label="Verdicts">
                <VerdictCounts counts={capture.verdicts} />
              </td>
              <td class="number">
                {capture.state === 'running' ? (
                  <span class="muted">reading…</span>
                ) : (
                  <button type="button" class="quiet" onClick={() => onRemove(capture.id)}>
                    Delete
                  </button>
                )}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      <CompareForm captures={captures} onCompare={onCompare} />
    </Panel>
  );
}
