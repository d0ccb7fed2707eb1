/** What a key space declares to be served over HTTP. Nothing in `http/` names a space. */
import {
  type KeySpace,
  KeySpaces,
  type Listed,
  type Operation,
  type OperationDeclaration,
  type OperationNamed,
  type OperationOf,
  type Result,
  type ResultByOperation,
  type Saved,
  type SpaceNoun,
} from '../store/key-spaces.js';
import type { Absent, Done, Failure } from '../store/results.js';
import { JsonObject } from '../text/json.js';
import type { AppContext, AppSettings, Monitor } from './context.js';
import type { Arguments, Fields } from './input/fields.js';
import type { Properties, ReplyShape } from './openapi/shapes.js';
import type { ByOutcome } from './replies/outcomes.js';
import type { Problem, SpaceProblemCodes } from './replies/problem.js';
import type { Reply } from './replies/reply.js';
import type { Route, RouteRequest } from './route.js';

declare module '../store/key-spaces.js' {
  interface SpaceModule<S extends SavedSpace> {
    /** Null unless the keys are the users' own. */
    http: S extends KeySpace ? SpaceHttp<S> : null;
  }
}

export interface SpaceHttp<S extends KeySpace> {
  /** One of its keys, in a sentence: "the key of the counter". */
  singular: string;
  /** The heading of its routes in the OpenAPI document. */
  tag: string;
  /** Besides `GET /v1/NAME` and `DELETE /v1/NAME`, which list and clear it, and are made for it. */
  routes: readonly Route[];
  /** Null for an operation that a batch does not take. */
  batchOps: { [Name in OperationOf<S>['op']]: BatchOpDeclaration<Name> | null };
  listing: Listing<S>;
  exportLine: ExportLine<S>;
  /** The status of each problem code that it adds to `SpaceProblemCodes`. */
  problemStatuses: Record<SpaceProblemCodes[S & keyof SpaceProblemCodes], number>;
  /** The schemas of the fields that it adds to a problem, and to a result in a batch. */
  problemFields: Properties;
  resultFields: Properties;
}

/** The results of an operation that its space has to put into words. */
export type OwnResult<Name extends Operation['op']> = Exclude<
  ResultByOperation[Name],
  Done | Absent | Failure
>;

export interface BatchOpDeclaration<Name extends Operation['op'], F extends Fields = Fields> {
  /** Besides `op` and `key`. */
  fields: F;
  takesIdempotencyKey?: boolean;
  toOperation(
    this: void,
    key: string,
    args: Arguments<F>,
    settings: AppSettings,
  ): OperationNamed<Name>;
  /** Lets `input/plain-ops.ts` read an op as a copy of an earlier one in its batch. */
  plain?: {
    /** An op with any other field is not copied. A hold, for one, needs an id of its own. */
    fields: readonly string[];
    /** The field that may differ besides the key. Any integer of up to 15 digits must be valid. */
    amount?: string;
    /** It must agree with `toOperation`. Without `amount`, that of `first` stays. */
    copy(
      this: void,
      first: OperationNamed<Name>,
      key: string,
      amount: number | undefined,
    ): OperationNamed<Name>;
  };
  /** For a success, the members of its JSON object, `status` first. For a refusal, its problem. */
  outcomes: ByOutcome<OwnResult<Name>, string | Problem>;
  /** For metrics. It is not called for a repeat that got the first result. */
  record?(this: void, operation: OperationNamed<Name>, result: Result, monitor: Monitor): void;
  /** Its `key` and fields in the OpenAPI document's example of a batch. */
  example?: object;
}

/** Gives `toOperation` the types of the fields. */
export function defineOp<Name extends Operation['op'], F extends Fields>(
  declaration: BatchOpDeclaration<Name, F>,
): BatchOpDeclaration<Name> {
  return declaration;
}

interface Listing<S extends KeySpace> {
  summary: string;
  reply: ReplyShape;
  itemJson(this: void, item: Listed[S], settings: AppSettings): string;
  /** Further arguments, for another way to list. `handle` gives `undefined` if they do not ask for it. */
  variant?: {
    fields: Fields;
    handle(request: RouteRequest<Fields>, context: AppContext): Promise<Reply> | undefined;
  };
}

/** A key in an export. This is a stored format. */
export interface ExportLine<S extends KeySpace> {
  /** The first version of the format that has such lines. A new space takes the next number. */
  version: number;
  /** The line with its line break, in as many pieces as it takes. */
  write(item: Saved[S]): Iterable<string>;
  /** Throws a `Refusal` that names a bad field. */
  read(given: JsonObject, settings: AppSettings): Saved[S];
}

/** Any one space. It is handed only its own operations and keys, which the types cannot follow. */
export interface HttpSpace extends Omit<SpaceHttp<KeySpace>, 'batchOps' | 'problemStatuses'> {
  name: KeySpace;
  /** Its keys, in the plural. */
  noun: SpaceNoun;
  /** The `kind` of its lines in an export. */
  kind: string;
  operations: Readonly<Record<string, OperationDeclaration<Operation>>>;
  batchOps: Readonly<Record<string, BatchOpDeclaration<Operation['op']> | null>>;
  problemStatuses: Readonly<Record<string, number>>;
}

/** The users' key spaces, oldest first. Messages and the OpenAPI document name them in this order. */
export function httpSpacesOf({ userSpaces, modules }: KeySpaces): HttpSpace[] {
  return userSpaces
    .map((name) => {
      const { declaration, http } = modules[name];
      const { kind, keys, operations } = declaration;
      return { ...http, name, noun: keys.noun, kind, operations } as HttpSpace;
    })
    .sort((a, b) => a.exportLine.version - b.exportLine.version);
}

/** As in "a, b or c". */
export function listInWords(words: readonly string[], conjunction: 'and' | 'or'): string {
  if (words.length < 2) return words.join('');
  return `${words.slice(0, -1).join(', ')} ${conjunction} ${words.at(-1)}`;
}
