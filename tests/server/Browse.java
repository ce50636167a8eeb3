import java.sql.*;
import java.util.*;

/** Uses a server as a JDBC tool does. Prints one line for each row: the step, then its values, between bars. */
public class Browse {
    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[0], arguments[1], arguments[2])) {
            browse(connection);
            ask(connection);
            fetchInBatches(connection);
        }
    }

    static void browse(Connection connection) throws SQLException {
        DatabaseMetaData about = connection.getMetaData();
        print("session", about.getDatabaseMajorVersion(), connection.getSchema(), connection.isValid(0),
            connection.getTransactionIsolation() > 0, about.getMaxColumnNameLength());
        print("keywords", (Object[]) about.getSQLKeywords().split(","));
        show("catalogs", about.getCatalogs(), "TABLE_CAT");
        show("schemas", about.getSchemas(), "TABLE_SCHEM");
        show("tables", about.getTables(null, null, "%", new String[] {"TABLE", "VIEW"}), "TABLE_SCHEM", "TABLE_NAME");
        show("columns", about.getColumns(null, "public", "patients", "%"), "COLUMN_NAME", "TYPE_NAME", "ORDINAL_POSITION");
        show("matching", about.getColumns(null, null, "w_rd%", "%"), "COLUMN_NAME", "TYPE_NAME", "ORDINAL_POSITION");
        show("types", about.getTypeInfo(), "TYPE_NAME", "DATA_TYPE");
        show("absent", about.getPrimaryKeys(null, "public", "patients"), "COLUMN_NAME");
        show("absent", about.getImportedKeys(null, "public", "patients"), "FK_NAME");
        show("absent", about.getExportedKeys(null, "public", "patients"), "FK_NAME");
        show("absent", about.getIndexInfo(null, "public", "patients", false, true), "INDEX_NAME");
        show("absent", about.getBestRowIdentifier(null, "public", "patients", 0, true), "COLUMN_NAME");
        show("absent", about.getFunctions(null, "public", "%"), "FUNCTION_NAME");
        show("absent", about.getProcedures(null, "public", "%"), "PROCEDURE_NAME");
        show("absent", about.getFunctionColumns(null, "public", "%", "%"), "COLUMN_NAME");
        show("absent", about.getUDTs(null, "public", "%", null), "TYPE_NAME");
    }

    static void ask(Connection connection) throws SQLException {
        String count = "SELECT count(*) AS n FROM patients WHERE age BETWEEN ? AND ?";
        try (PreparedStatement statement = connection.prepareStatement(count)) {
            for (int use = 0; use < 8; use++) { // from its fifth use, the driver names it and asks for binary values
                statement.setInt(1, 30);
                statement.setInt(2, 40 + use);
                show("counts", statement.executeQuery(), "n");
            }
        }
        try (ResultSet rows = connection.createStatement().executeQuery("SELECT *, [1, 2] AS pair FROM wards")) {
            ResultSetMetaData about = rows.getMetaData();
            for (int at = 1; at <= about.getColumnCount(); at++) {
                print("result", about.getColumnLabel(at), about.getColumnTypeName(at), about.isAutoIncrement(at));
            }
            rows.next();
            print("array", (Object[]) rows.getArray("pair").getArray());
        }
    }

    static void fetchInBatches(Connection connection) throws SQLException {
        connection.setAutoCommit(false);
        try (Statement statement = connection.createStatement()) {
            statement.setFetchSize(10);
            show("batches", statement.executeQuery("SELECT i FROM generate_series(1, 25) AS numbers(i)"), "i");
        }
        connection.commit();
    }

    static void show(String step, ResultSet rows, String... columns) throws SQLException {
        while (rows.next()) {
            List<Object> values = new ArrayList<>();
            for (String column : columns) values.add(rows.getObject(column));
            print(step, values.toArray());
        }
    }

    static void print(String step, Object... values) {
        StringJoiner line = new StringJoiner("|").add(step);
        for (Object value : values) line.add(String.valueOf(value));
        System.out.println(line);
    }
}
