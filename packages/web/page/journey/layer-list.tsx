import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { ChecksumFinding, LayerField } from '../api/types.ts';
import { formatCount, hexDigits } from '../ui/format.ts';
import { moveFocusWithArrows } from '../ui/keys.ts';
import { type Anatomy, contains, formerField, isBad, type Part } from './anatomy.ts';
import type { Choice } from './choice.ts';

interface ChoosingProps {
  readonly choice: Choice | undefined;
  onChoose(choice: Choice | undefined): void;
}

interface PartProps extends ChoosingProps {
  readonly part: Part;
  readonly index: number;
  readonly unsound: readonly ChecksumFinding[];
}

/** Checksums and flags read best as they look in the dump. */
function spelled({ name, value, length, meaning }: LayerField): string {
  if (meaning?.startsWith('0x')) return meaning;
  return typeof value === 'number' && name.endsWith('flags')
    ? `0x${hexDigits(value, 2 * length)}`
    : String(value);
}

const toneOf = (finding: ChecksumFinding): string => (isBad(finding) ? 'bad' : 'warn');

function FieldValue({
  field,
  former,
  finding,
}: {
  readonly field: LayerField;
  readonly former: LayerField | undefined;
  readonly finding: ChecksumFinding | undefined;
}): VNode {
  const value = spelled(field);
  return (
    <span class="field-value clipped" title={value}>
      <code>{former ? <mark>{value}</mark> : value}</code>
      {field.meaning && field.meaning !== value && <span class="hint">{field.meaning}</span>}
      {finding && (
        <span class={`expected toned ${toneOf(finding)}`}>
          {isBad(finding) ? 'should be' : 'will be'}{' '}
          <code>0x{hexDigits(finding.expected ?? 0, 2 * field.length)}</code>
        </span>
      )}
      {former && (
        <span class="hint">
          was <code>{spelled(former)}</code>
        </span>
      )}
    </span>
  );
}

function FieldList({ part, index, unsound, choice, onChoose }: PartProps): VNode {
  const list = useRef<HTMLUListElement>(null);
  useEffect(() => {
    const item = list.current?.children[choice?.field ?? -1];
    if (item instanceof HTMLElement && !list.current?.matches(':hover, :focus-within')) {
      list.current?.scrollTo({ top: item.offsetTop - list.current.clientHeight / 2 });
    }
  }, [choice?.field]);
  return (
    <ul class="fields" ref={list}>
      {part.layer.fields.map((field, fieldIndex) => {
        const choose = (): void => onChoose({ part: index, field: fieldIndex });
        return (
          <li key={fieldIndex}>
            <button
              type="button"
              aria-pressed={choice?.field === fieldIndex}
              onClick={choose}
              onFocus={() => choice?.field !== fieldIndex && choose()}
            >
              <span class="field-name hint clipped">{field.name}</span>
              <FieldValue
                field={field}
                former={formerField(part, fieldIndex)}
                finding={unsound.find(({ offset }) => offset === field.offset)}
              />
            </button>
          </li>
        );
      })}
    </ul>
  );
}

function LayerItem(props: PartProps): VNode {
  const { part, index, choice, onChoose } = props;
  const { layer, role, change } = part;
  const finding = props.unsound.find(({ offset }) => contains(layer, offset));
  const isOpen = choice?.part === index;
  return (
    <li class={`layer ${role}`}>
      <button
        type="button"
        class="layer-head"
        aria-expanded={isOpen}
        onClick={() => onChoose(isOpen ? undefined : { part: index })}
      >
        <code class="layer-name">{layer.name}</code>
        <span class="clipped" title={layer.summary}>
          {layer.summary}
        </span>
        {finding && <span class={`chip ${toneOf(finding)}`}>{finding.verdict}</span>}
        {change !== 'kept' && <span class={`change ${change}`}>{change}</span>}
        <span class="layer-length hint">{formatCount(layer.length)} B</span>
      </button>
      {layer.problem && <p class="notice bad">{layer.problem}</p>}
      {isOpen && <FieldList {...props} />}
      {isOpen && finding && <p class={`notice ${toneOf(finding)}`}>The checksum: {finding.reason}.</p>}
    </li>
  );
}

export function LayerList({ anatomy, ...choosing }: ChoosingProps & { readonly anatomy: Anatomy }): VNode {
  return (
    <ol class="layers" aria-label="Layers" onKeyDown={moveFocusWithArrows}>
      {anatomy.removed.length > 0 && (
        <li class="removed-layers hint">
          Removed: <s>{anatomy.removed.map(({ name }) => name).join(', ')}</s>
        </li>
      )}
      {anatomy.parts.map((part, index) => (
        <LayerItem key={index} part={part} index={index} unsound={anatomy.unsound} {...choosing} />
      ))}
    </ol>
  );
}
