// A Babel plugin. jiti's Babel compiles TypeScript's `experimentalDecorators` on classes, methods and parameters, but
// not on fields. This applies those as TypeScript does: once, when the class is defined.

/** The few properties of Babel's syntax tree that are used here. */
interface Node {
  type: string;
  [property: string]: unknown;
}

interface Member extends Node {
  key: Node & { name?: string };
  decorators?: { expression: Node }[] | null;
}

interface Path<T> {
  node: T;
  traverse(visitor: object): void;
}

interface Babel {
  types: {
    staticBlock(body: Node[]): Member;
    stringLiteral(text: string): Node;
    arrayExpression(items: Node[]): Node;
    traverseFast(node: Node, visit: (node: Node) => void): void;
  };
  template: Record<'statement' | 'expression', (code: string) => (parts: Record<string, Node>) => Node>;
}

const DECORATE = `((target, key, decorators) => {
  const descriptor = decorators.reduceRight((last, decorate) => decorate(target, key, last) || last, undefined);
  if (descriptor) Object.defineProperty(target, key, descriptor);
})(%%target%%, %%key%%, %%decorators%%);`;

/** For a field whose type is an enum, Babel records the enum itself, and TypeScript the type of its values. */
const DESIGN_TYPE = `((type) => typeof type !== 'object' || type === null ? type
  : Object.values(type).some((value) => typeof value === 'number') ? Number : String)(%%type%%)`;

export function fieldDecorators({ types, template }: Babel): object {
  function mendDesignType(node: Node): void {
    const [name, type] = (node.arguments ?? []) as Node[];
    if (name?.value === 'design:type' && type) node.arguments = [name, template.expression(DESIGN_TYPE)({ type })];
  }

  function decoration(field: Member): Node {
    const decorators = types.arrayExpression((field.decorators ?? []).map(({ expression }) => expression));
    types.traverseFast(decorators, mendDesignType);
    return template.statement(DECORATE)({
      target: template.expression(field.static ? 'this' : 'this.prototype')({}),
      key: field.computed || !field.key.name ? field.key : types.stringLiteral(field.key.name),
      decorators,
    });
  }

  function ClassBody({ node }: Path<{ body: Member[] }>): void {
    const fields = node.body.filter(({ type, decorators }) => type === 'ClassProperty' && decorators?.length);
    if (fields.length === 0) return;
    const block = types.staticBlock(fields.map(decoration));
    for (const field of fields) field.decorators = null;
    // A field without a value is left out, since it would hide an accessor that its decorator has defined.
    node.body = [...node.body.filter((member) => member.value || !fields.includes(member)), block];
  }

  // Babel's own plugin for decorators visits each class later than this visits the program.
  return { visitor: { Program: (program: Path<Node>) => program.traverse({ ClassBody }) } };
}
