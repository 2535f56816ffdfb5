"""Turns rustdoc's JSON into Rust code that uses every public item of a crate.

The compiler then judges compatibility as it does for a user: an alias or a hidden item passes, an
addition passes unless it breaks a `match` or a struct literal, and a removal or a changed signature
does not. This reads format version 57.
"""

import collections
import contextlib

# rustdoc names a foreign item by where it is defined, which is often a private module.
PUBLIC_MODULES = {
    "core::iter": "std::iter", "core::ops": "std::ops", "core::future": "std::future",
    "core::str": "std::str", "core::net": "std::net", "core::task": "std::task",
    "core::num": "std::num", "std::io": "std::io", "std::os::fd": "std::os::fd",
    "std::os::unix::net": "std::os::unix::net", "std::thread": "std::thread",
    "clap_builder": "clap", "mio::event": "mio::event", "mio::net": "mio::net", "mio": "mio",
    "core::ffi": "std::ffi", "alloc::collections": "std::collections",
    "serde_json::map": "serde_json", "ciborium::value": "ciborium",
}
# The other traits that the compiler implements are unstable, or no promise of ours.
AUTO_TRAITS = {"Send", "Sync"}


class Unnameable(Exception):
    """A type that is public but that no path outside its crate reaches."""


def kind_of(tagged):
    """Splits one of rustdoc's enum values into its variant and its content."""
    return (tagged, None) if isinstance(tagged, str) else next(iter(tagged.items()))


def angled(words):
    return f"<{', '.join(words)}>" if words else ""


class Crate:
    """The public items of one crate. `names` maps definitions to public paths, for all crates."""

    def __init__(self, doc, names):
        self.doc, self.names = doc, names
        self.paths, self.items = [], {}
        self.self_type = self.elided = None
        root = self.item(doc["root"])
        modules = collections.deque([(root["name"], root)])
        while modules:
            prefix, module = modules.popleft()
            for child in map(self.item, module["inner"]["module"]["items"]):
                use = child["inner"].get("use")
                path = f"{prefix}::{(use or child)['name']}"
                self.paths.append(path)
                target = self.item(use["id"]) if use else child
                if target is None or target["crate_id"] != 0:
                    continue
                if "module" in target["inner"]:
                    modules.append((path, target))
                elif target["id"] not in self.items:
                    self.items[target["id"]] = path
                    names[self.definition(target["id"])] = path

    def item(self, key):
        return self.doc["index"].get(str(key))

    def definition(self, key):
        return "::".join(self.doc["paths"][str(key)]["path"])

    def path(self, path):
        if str(path["id"]) not in self.doc["paths"]:
            raise Unnameable
        name = self.definition(path["id"])
        if name in self.names:
            return self.names[name] + self.arguments(path["args"])
        if self.doc["paths"][str(path["id"])]["crate_id"] == 0:
            raise Unnameable(name)
        for private, public in PUBLIC_MODULES.items():
            if name.startswith(private + "::"):
                name = f"{public}::{name.rpartition('::')[2]}"
                break
        crate, _, rest = name.partition("::")
        name = f"std::{rest}" if crate in ("core", "alloc") else name
        return name + self.arguments(path["args"])

    def lifetime(self, name):
        return self.elided if self.elided and name in (None, "'_") else name

    def arguments(self, arguments):
        if not arguments:
            return ""
        kind, value = kind_of(arguments)
        if kind == "parenthesized":
            outer, self.elided = self.elided, None
            text = f"({', '.join(map(self.type, value['inputs']))})"
            text += f" -> {self.type(value['output'])}" if value["output"] else ""
            self.elided = outer
            return text
        render = {"lifetime": self.lifetime, "type": self.type, "const": lambda c: c["expr"]}
        words = [render[kind](argument) for kind, argument in map(kind_of, value["args"])]
        for constraint in value["constraints"]:
            bound = constraint["binding"]["equality"]["type"]
            words.append(f"{constraint['name']} = {self.type(bound)}")
        return angled(words)

    def bounds(self, bounds):
        words = []
        for kind, value in map(kind_of, bounds):
            if kind == "outlives":
                words.append(self.lifetime(value))
            elif kind == "use":
                words.append(f"use<{', '.join(kind_of(each)[1] for each in value)}>")
            else:
                binder = angled([each["name"] for each in value["generic_params"]])
                maybe = "?" if value["modifier"] == "maybe" else ""
                words.append((binder and f"for{binder} ") + maybe + self.path(value["trait"]))
        return " + ".join(words)

    def type(self, tagged):
        kind, value = kind_of(tagged)
        if kind == "resolved_path":
            return self.path(value)
        if kind == "generic":
            return self.self_type if value == "Self" else value
        if kind == "primitive":
            return "!" if value == "never" else value
        if kind == "tuple":
            return f"({', '.join(map(self.type, value))}{',' * (len(value) == 1)})"
        if kind == "slice":
            return f"[{self.type(value)}]"
        if kind == "array":
            return f"[{self.type(value['type'])}; {value['len']}]"
        if kind == "impl_trait":
            return f"impl {self.bounds(value)}"
        if kind == "raw_pointer":
            return f"*{'mut' if value['is_mutable'] else 'const'} {self.type(value['type'])}"
        if kind == "borrowed_ref":
            lifetime, target = self.lifetime(value["lifetime"]), self.type(value["type"])
            target = f"({target})" if " + " in target else target
            return f"&{lifetime + ' ' if lifetime else ''}{'mut ' * value['is_mutable']}{target}"
        if kind == "dyn_trait":
            words = [self.path(each["trait"]) for each in value["traits"]] + [value["lifetime"]]
            return "dyn " + " + ".join(filter(None, words))
        if kind == "qualified_path":
            return f"{self.type(value['self_type'])}::{value['name']}"
        if kind == "function_pointer":
            signature, header = value["sig"], value["header"]
            call = {"inputs": [each for _, each in signature["inputs"]],
                    "output": signature["output"]}
            return ("unsafe " * header["is_unsafe"] + 'extern "C" ' * (header["abi"] != "Rust")
                    + "fn" + self.arguments({"parenthesized": call}))
        raise NotImplementedError(kind)

    def generics(self, *scopes, extra=()):
        """Returns the parameter list and the where clause that declare all of `scopes`."""
        words, clauses = list(extra), []
        for scope in scopes:
            for parameter in scope["params"]:
                name, (kind, value) = parameter["name"], kind_of(parameter["kind"])
                if kind == "const":
                    words.append(f"const {name}: {self.type(value['type'])}")
                elif not value.get("is_synthetic"):
                    bounds = " + ".join(value.get("outlives", [])) or self.bounds(
                        value.get("bounds", []))
                    words.append(f"{name}: {bounds}" if bounds else name)
            for predicate in scope["where_predicates"]:
                value = predicate["bound_predicate"]
                clauses.append(f"{self.type(value['type'])}: {self.bounds(value['bounds'])}")
        words.sort(key=lambda word: not word.startswith("'"))
        return angled(words), f" where {', '.join(clauses)}" if clauses else ""

    def probe(self, scopes, inputs, output, body, qualifiers="", extra=()):
        """Returns a function that compiles only while `body` does."""
        parameters, where = self.generics(*scopes, extra=extra)
        output = f" -> {output}" if output else ""
        return f"check! {{ {qualifiers}fn f{parameters}({inputs}){output}{where} {{ {body} }} }}"

    def call(self, path, function, scopes=(), extra=()):
        inputs, header = function["sig"]["inputs"], function["header"]
        types = [self.type(each) for _, each in inputs]
        # A free function does not tie an elided lifetime to its first argument, as a method does.
        if inputs and inputs[0][0] == "self" and "borrowed_ref" in inputs[0][1]:
            self.elided = inputs[0][1]["borrowed_ref"]["lifetime"] or "'this"
            extra = [*extra, "'this"] if self.elided == "'this" else extra
            types[0] = self.type(inputs[0][1])
        output, end = function["sig"]["output"], ".await" * header["is_async"]
        try:
            output = output and self.type(output)
        except Unnameable:
            output, end = None, end + ";"
        self.elided = None
        explicit = angled([each["name"] for each in function["generics"]["params"]
                           if "lifetime" not in each["kind"]
                           and not each["kind"].get("type", {}).get("is_synthetic")])
        names = [f"a{index}" for index in range(len(types))]
        qualifiers = "".join(f"{word} " * header[f"is_{word}"]
                             for word in ("const", "async", "unsafe"))
        return self.probe(
            [*scopes, function["generics"]], ", ".join(map("{}: {}".format, names, types)), output,
            f"{path}{explicit and '::' + explicit}({', '.join(names)}){end}", qualifiers, extra)

    def fields(self, path, shape, generics, is_struct):
        kind, value = kind_of(shape)
        keys = value["fields"] if kind in ("plain", "struct") and value else value or []
        fields = [self.item(key) for key in keys if key is not None]
        pattern = ", ".join(f"{each['name']}: a{index}" for index, each in enumerate(fields))
        if kind == "tuple":
            pattern = ", ".join(f"a{index}" for index in range(len(fields)))
            pattern = f"({pattern})" if len(fields) == len(keys) else None
        else:
            pattern = f" {{ {pattern}, .. }}" if fields else None if is_struct else ""
        if pattern is None:
            return
        uses = ""
        for index, field in enumerate(fields):
            with contextlib.suppress(Unnameable):
                uses += f" let _: &{self.type(field['inner']['struct_field'])} = a{index};"
        yield self.probe([generics], f"x: &{self.self_type}", None,
                         f"if let {path}{pattern} = x {{{uses} }}")

    def exhaustive(self, generics, shapes, is_open=False):
        """Matches a value with no wildcard that the release did not demand."""
        arms = []
        for path, item, shape in shapes:
            kind, value = kind_of(shape)
            keys = value["fields"] if kind in ("plain", "struct") and value else value or []
            hidden = None in keys or isinstance(value, dict) and value["has_stripped_fields"]
            if hidden or "non_exhaustive" in item["attrs"]:
                arms.append(f"{path} {{ .. }}")
            else:
                members = ", ".join(f"{self.item(key)['name']}: _" for key in keys)
                arms.append(f"{path} {{ {members} }}")
        if len(arms) > 1 or arms and not arms[0].endswith("{ .. }"):
            body = " ".join(f"{arm} => {{}}" for arm in arms + ["_"] * is_open)
            yield self.probe([generics], f"x: &{self.self_type}", None, f"match *x {{ {body} }}")

    def implementation(self, block, own_generics):
        if block["blanket_impl"] or block["is_negative"]:
            return
        name = block["trait"] and block["trait"]["path"].rpartition("::")[2]
        if name in ("StructuralPartialEq", "TrivialClone", "Drop"):
            return
        if block["is_synthetic"] and name not in AUTO_TRAITS:
            return
        self.elided = "'block"
        self.self_type = self.type(block["for"])
        trait = name and self.path(block["trait"])
        self.elided = None
        scopes = [block["generics"]]
        if block["is_synthetic"]:
            scopes = [own_generics, block["generics"] | {"params": []}]
        if "'block" in f"{self.self_type}{trait}":
            lifetime = {"name": "'block", "kind": {"lifetime": {}}}
            scopes.append({"params": [lifetime], "where_predicates": []})
        members = [self.item(key) for key in block["items"]]
        if trait:
            yield self.probe(scopes, f"x: Box<{self.self_type}>", f"Box<impl {trait} + ?Sized>",
                             "x")
            for member in members:
                if "assoc_type" in member["inner"]:
                    yield self.probe(
                        scopes, f"x: <{self.self_type} as {trait}>::{member['name']}",
                        self.type(member["inner"]["assoc_type"]["type"]), "x")
            return
        for member in members:
            path, (kind, value) = f"<{self.self_type}>::{member['name']}", kind_of(member["inner"])
            if kind == "function":
                yield self.call(path, value, scopes)
            else:
                yield self.constant(path, value["type"], scopes)

    def constant(self, path, kind, scopes=(), borrow=False):
        self.elided = "'static"
        kind, self.elided = self.type(kind), None
        return self.probe(scopes, "", "&'static " * borrow + kind, "&" * borrow + path, "const ")

    def trait(self, path, trait):
        """Calls each method, and implements the trait with only what it required."""
        required = []
        for member in map(self.item, trait["items"]):
            name, (kind, value) = member["name"], kind_of(member["inner"])
            if kind == "assoc_type":
                required.append(f"type {name} = T::{name};")
                continue
            self.self_type = "This"
            yield self.call(f"<This as {path}>::{name}", value, extra=[f"This: {path}"])
            if not value["has_body"]:
                self.self_type = "Self"
                inputs = [f"{name}: {self.type(each)}" for name, each in value["sig"]["inputs"]]
                output = self.type(value["sig"]["output"] or {"tuple": []})
                body = "async { loop {} }" if output.startswith("impl") else "loop {}"
                required.append(f"fn {name}({', '.join(inputs)}) -> {output} {{ {body} }}")
        if trait["items"]:
            yield (f"check! {{ struct Own<T>(T); impl<T: {path}> {path} for Own<T> "
                   f"{{ {' '.join(required)} }} }}")
        if trait["is_dyn_compatible"] and trait["items"]:
            yield self.probe([], f"x: &dyn {path}", None, "")

    def uses(self, path, item):
        kind, value = kind_of(item["inner"])
        if kind == "function":
            yield self.call(path, value)
        elif kind in ("constant", "static"):
            yield self.constant(path, value["type"], borrow=kind == "static")
        elif kind == "trait":
            yield from self.trait(path, value)
        else:
            generics = value["generics"]
            self.self_type = path + angled([each["name"] for each in generics["params"]])
            if kind == "type_alias":
                yield self.probe([generics], f"x: {self.self_type}", self.type(value["type"]), "x")
            elif kind == "struct":
                yield from self.fields(path, value["kind"], generics, True)
                yield from self.exhaustive(generics, [(path, item, value["kind"])])
            else:
                variants = [(f"{path}::{each['name']}", each, each["inner"]["variant"]["kind"])
                            for each in map(self.item, value["variants"])]
                for name, _, shape in variants:
                    yield from self.fields(name, shape, generics, False)
                is_open = "non_exhaustive" in item["attrs"] or value["has_stripped_variants"]
                yield from self.exhaustive(generics, variants, is_open)
        for key in (value.get("impls", []) + value.get("implementations", [])):
            block = self.item(key)["inner"]["impl"]
            try:
                yield from self.implementation(block, value["generics"])
            except Unnameable:
                self.elided = None
                if not block["trait"]:
                    raise

    def listing(self):
        lines = [f"use {path} as _;" for path in sorted(self.paths)]
        for key, path in sorted(self.items.items(), key=lambda entry: entry[1]):
            lines += self.uses(path, self.item(key))
        return list(dict.fromkeys(lines))
