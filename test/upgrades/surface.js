import { readFileSync } from "node:fs";
import { createProgram } from "../../dist/cli/program.js";
import { createGateway } from "../../dist/gateway/index.js";
import { declarationsOf } from "./declarations.js";

/** The package's entry points, as `[specifier, path of its .d.ts]`. */
export const ENTRY_POINTS = Object.entries(JSON.parse(readFileSync("package.json", "utf8")).exports)
  .filter(([, target]) => target.types)
  .map(([path, target]) => [path.replace(".", "pgcast"), target.types]);

/** Everything that a program may rely on, one fact a line, so that an addition leaves the other lines as they are. */
export async function publicSurface(bus) {
  const lines = [...typeScript(), ...(await http(bus)), ...commandLine(createProgram(), "pgcast"), ...(await sql(bus))];
  return [...new Set(lines)].sort();
}

function typeScript() {
  return ENTRY_POINTS.flatMap(([specifier, types]) =>
    declarationsOf(types).flatMap(({ line, name, exported }) => {
      const union = /^(type \w+ =) ("[^"]*"(?: \| "[^"]*")+)$/.exec(line);
      const facts = union ? union[2].split(" | ").map((member) => `${union[1]} … ${member}`) : [line];
      return [...facts.map((fact) => `ts ${fact}`), ...(exported ? [`export ${specifier} ${name}`] : [])];
    }),
  );
}

async function http(bus) {
  const gateway = createGateway(bus);
  const { paths, components } = await (await gateway.request("http://localhost/openapi.json")).json();
  await gateway.drain();
  const fields = (given, path) => {
    const schema = given?.$ref ? components.schemas[given.$ref.split("/").at(-1)] : (given ?? {});
    return [
      ...(schema.type ? [`${path}: ${schema.type}`] : []),
      ...Object.entries(schema.properties ?? {}).flatMap(([name, inner]) => fields(inner, `${path}.${name}`)),
      ...[...(schema.anyOf ?? []), ...(schema.oneOf ?? [])].flatMap((inner) => fields(inner, path)),
      ...(schema.items ? fields(schema.items, `${path}[]`) : []),
    ];
  };
  return Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).flatMap(([method, { parameters = [], requestBody, responses }]) =>
      [
        "",
        ...parameters.map((parameter) => `${parameter.in} ${parameter.name}`),
        ...fields(requestBody?.content["application/json"]?.schema, "body"),
        ...fields(responses[200].content?.["application/json"]?.schema, "answer"),
      ].map((fact) => `http ${method.toUpperCase()} ${path} ${fact}`.trim()),
    ),
  );
}

function commandLine(command, path) {
  const args = command.registeredArguments.map((arg) => (arg.required ? ` <${arg.name()}>` : ` [${arg.name()}]`));
  return [
    `cli ${path}${args.join("")}`,
    ...command.options.map((option) => `cli ${path} ${option.flags}`),
    ...command.commands.flatMap((inner) => commandLine(inner, `${path} ${inner.name()}`)),
  ];
}

/** The functions and views that carry a comment are the SQL API. */
async function sql(bus) {
  const rows = await bus.transaction(
    (tx) => tx`
      select format('%s(%s) returns %s', proname, pg_get_function_arguments(oid), pg_get_function_result(oid)) as fact
      from pg_proc
      where pronamespace = 'pgcast'::regnamespace and obj_description(oid, 'pg_proc') is not null
      union all
      select format('%s.%s %s', relname, attname, format_type(atttypid, atttypmod))
      from pg_class c join pg_attribute on attrelid = c.oid and attnum > 0
      where relnamespace = 'pgcast'::regnamespace and relkind in ('v', 'c') and obj_description(c.oid, 'pg_class') is not null`,
  );
  return rows.map(({ fact }) => `sql ${fact}`);
}
