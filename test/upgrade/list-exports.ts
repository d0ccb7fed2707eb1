/** The package's exported values and types, down to each member, argument and result. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from './support.js';

const isPublic = ({ valueDeclaration }) =>
  !valueDeclaration ||
  !(
    ts.getCombinedModifierFlags(valueDeclaration) & ts.ModifierFlags.NonPublicAccessibilityModifier
  );

function* listTypes(entry, file, values) {
  const options = { strict: true, module: ts.ModuleKind.NodeNext, types: [] };
  const program = ts.createProgram([file], { ...options, target: ts.ScriptTarget.ES2022 });
  const checker = program.getTypeChecker();
  const exported = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
    .map((it) => [it.name, it.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(it) : it]);
  const nameBySymbol = new Map(exported.map(([name, symbol]) => [symbol, name]));
  const isBuiltIn = (symbol) =>
    symbol?.declarations?.some((it) => program.isSourceFileDefaultLibrary(it.getSourceFile()));

  /** An exported or built-in type is named. Any other is spelled out, since its name may change. */
  function* factsOfUse(type, path) {
    const name = nameBySymbol.get(type.aliasSymbol) ?? nameBySymbol.get(type.symbol);
    if (name) {
      yield `${path}: ${name}`;
      // A number that has become an `Integer` is still taken.
      if (name === 'Integer') yield* factsOf(type, path);
      // A type that adds only optional members can stand wherever its base did.
      for (const base of type.getBaseTypes() ?? []) {
        if (nameBySymbol.has(base.symbol) && checker.isTypeAssignableTo(base, type))
          yield* factsOfUse(base, path);
      }
      return;
    }
    if (!isBuiltIn(type.symbol) || type.objectFlags & ts.ObjectFlags.Mapped) {
      return yield* factsOf(type, path);
    }
    yield `${path}: ${type.symbol.name}`;
    const [first] =
      type.objectFlags & ts.ObjectFlags.Reference ? checker.getTypeArguments(type) : [];
    if (first) yield* factsOfUse(first, `${path}<>`);
  }

  function* factsOf(type, path) {
    if (type.isUnion()) {
      for (const member of type.types) {
        // The ops of a batch have fields of the same name.
        const op = member.getProperty('op');
        const tag = op ? `(${checker.typeToString(checker.getTypeOfSymbol(op))})` : '';
        yield* factsOfUse(member, path + tag);
      }
    } else if (type.isTypeParameter()) {
      yield `${path}: generic`;
      // What a program that names no argument gets.
      const byDefault = checker.getDefaultFromTypeParameter(type);
      if (byDefault) yield* factsOfUse(byDefault, path);
    } else if (type.flags & ts.TypeFlags.Object || type.isIntersection()) {
      yield* factsOfMembers(type, path);
    } else {
      yield `${path}: ${checker.typeToString(type)}`;
    }
  }

  function* factsOfMembers(type, path) {
    for (const member of checker.getPropertiesOfType(type)) {
      if (!isPublic(member) || isBuiltIn(member) || member.name === 'prototype') continue;
      yield* factsOfUse(checker.getTypeOfSymbol(member), `${path}.${member.name}`);
    }
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      for (const [index, parameter] of signature.parameters.entries()) {
        yield* factsOfUse(checker.getTypeOfSymbol(parameter), `${path}(${index})`);
      }
      yield* factsOfUse(signature.getReturnType(), `${path}()`);
    }
  }

  for (const [name, symbol] of exported) {
    const path = `${entry} ${name}`;
    // A class that is exported only as a type has no public constructor.
    if (name in values) yield* factsOf(checker.getTypeOfSymbol(symbol), path);
    if (symbol.flags & ts.SymbolFlags.Type) {
      yield `${path} is a type`;
      yield* factsOf(checker.getDeclaredTypeOfSymbol(symbol), path);
    }
  }
}

export async function listExports() {
  const { name, exports, bin } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const lines = Object.keys(bin).map((command) => `${command} is a command`);
  for (const [subpath, files] of Object.entries(exports)) {
    const entry = join(name, subpath);
    lines.push(`${entry} can be imported`);
    if (!files.types) continue;
    const values = await import(join(ROOT, files.default));
    for (const [key, value] of Object.entries(values)) {
      lines.push(`${entry} ${key} is a ${typeof value}`);
    }
    lines.push(...listTypes(entry, join(ROOT, files.types.default), values));
  }
  return lines;
}
