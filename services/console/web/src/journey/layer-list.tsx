import type { VNode } from 'preact';
import type { LayerField } from '../api/types.ts';
import { formatCount, hexDigits } from '../ui/format.ts';
import { moveFocusWithArrows } from '../ui/keys.ts';
import { type Anatomy, formerField, type Part } from './anatomy.ts';
import type { Choice } from './choice.ts';

interface ChoosingProps {
  readonly choice: Choice | undefined;
  onChoose(choice: Choice | undefined): void;
}

interface PartProps extends ChoosingProps {
  readonly part: Part;
  readonly index: number;
}

/** Checksums and flags read best as they look in the dump. */
function spelled({ name, value, length, meaning }: LayerField): string {
  if (meaning?.startsWith('0x')) return meaning;
  return typeof value === 'number' && name.endsWith('flags')
    ? `0x${hexDigits(value, 2 * length)}`
    : String(value);
}

function FieldValue({
  field,
  former,
}: {
  readonly field: LayerField;
  readonly former: LayerField | undefined;
}): VNode {
  const value = spelled(field);
  return (
    <span class="field-value clipped" title={value}>
      <code>{former ? <mark>{value}</mark> : value}</code>
      {field.meaning && field.meaning !== value && <span class="hint">{field.meaning}</span>}
      {former && (
        <span class="hint">
          was <code>{spelled(former)}</code>
        </span>
      )}
    </span>
  );
}

function FieldList({ part, index, choice, onChoose }: PartProps): VNode {
  return (
    <ul class="fields">
      {part.layer.fields.map((field, fieldIndex) => {
        const choose = (): void => onChoose({ part: index, field: fieldIndex });
        return (
          <li key={fieldIndex}>
            <button
              type="button"
              aria-pressed={choice?.field === fieldIndex}
              onClick={choose}
              onFocus={choose}
            >
              <span class="field-name hint clipped">{field.name}</span>
              <FieldValue field={field} former={formerField(part, fieldIndex)} />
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
        {change !== 'kept' && <span class={`change ${change}`}>{change}</span>}
        <span class="layer-length hint">{formatCount(layer.length)} B</span>
      </button>
      {layer.problem && <p class="notice bad">{layer.problem}</p>}
      {isOpen && <FieldList {...props} />}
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
        <LayerItem key={index} part={part} index={index} {...choosing} />
      ))}
    </ol>
  );
}
