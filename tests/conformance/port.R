# Ports one R expression to Python by the rules in docs/coming-from-r.md.

BASE_FUNCTIONS <- c(exp = "np.exp", log = "np.log", sqrt = "np.sqrt", abs = "np.abs", diag = "np.diag",
                    as.matrix = "np.asarray", as.data.frame = "pd.DataFrame", vcovCR = "mf.vcov_CR")
OPERATORS <- c("+", "-", "*", "/", "^", "(", "!", "&", "|", "==", "!=", "<", ">", "<=", ">=", "%in%")

quoted <- function(text) as.character(jsonlite::toJSON(text, auto_unbox = TRUE))
source_of <- function(e) paste(deparse(e, width.cutoff = 500), collapse = " ")
snake <- function(name) gsub(".", "_", name, fixed = TRUE)

# `scope` holds the variables defined so far; any other bare name is a column.
port <- function(e, scope) {
  if (is.null(e)) return("None")
  if (is.character(e)) return(quoted(e))
  if (is.atomic(e)) return(if (is.na(e)) "None" else if (is.logical(e)) c("False", "True")[e + 1] else format(e, digits = 15))
  if (is.symbol(e)) return(port_name(as.character(e), scope))

  f <- as.character(e[[1]])
  args <- as.list(e)[-1]
  if (f == "~") return(quoted(source_of(e)))
  if (f == ":") return(paste0("[", toString(eval(e)), "]"))
  if (f == "<-") return(paste(args[[1]], "=", port(args[[2]], scope)))
  if (f == "$") return(port_field(args, scope))
  if (f == "[[") return(paste0(port(args[[1]], scope), "[", quoted(args[[2]]), "]"))
  is_column_math <- length(all.vars(e)) > 0 && !any(all.vars(e) %in% ls(scope))
  if (f %in% c(OPERATORS, "sqrt", "log") && is_column_math) return(quoted(source_of(e)))

  parts <- vapply(args, port, "", scope = scope)
  keys <- if (is.null(names(args))) rep("", length(args)) else names(args)
  if (f == "(") return(paste0("(", parts, ")"))
  if (f %in% OPERATORS) return(if (length(parts) == 1) paste0(f, parts) else paste(parts[1], sub("^", "**", f, fixed = TRUE), parts[2]))
  if (f %in% c("c", "list") && all(keys != "")) return(paste0("{", toString(paste0('"', keys, '": ', parts)), "}"))
  if (f %in% c("c", "list")) return(paste0("[", toString(parts), "]"))
  if (f == "rbind") return(paste0("np.array([", toString(parts), "])"))
  if (f == "labelled") return(paste0("pd.DataFrame(", parts[1], ", index=", parts[2], ", columns=", parts[2], ")"))
  if (f == "names") return(paste0("list(", parts, ".index)"))
  if (f == "colnames") return(paste0("list(", parts, ".columns)"))
  if (f == "data.frame") return(paste0("pd.DataFrame({", toString(paste0('"', keys, '": ', parts)), "})"))
  name <- if (f %in% names(BASE_FUNCTIONS)) BASE_FUNCTIONS[[f]] else paste0("mf.", snake(f))
  paste0(name, "(", toString(ifelse(keys == "", parts, paste0(snake(keys), "=", parts))), ")")
}

port_name <- function(name, scope) {
  if (name %in% ls(scope)) return(name)
  if (name %in% names(BASE_FUNCTIONS)) return(BASE_FUNCTIONS[[name]])
  if (startsWith(name, "transf.")) return(paste0("mf.", snake(name)))
  quoted(name)
}

port_field <- function(args, scope) {
  owner <- port(args[[1]], scope)
  field <- as.character(args[[2]])
  is_user_table <- is.symbol(args[[1]]) && class(get(owner, scope))[1] %in% c("data.frame", "escalc")
  if (is_user_table) paste0(owner, "[", quoted(field), "]") else paste0(owner, ".", snake(field))
}
