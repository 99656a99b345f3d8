def test_the_server_imports_its_package(db):
    db.execute("""CREATE FUNCTION probe() RETURNS text LANGUAGE plpython3u AS $$
        plpy.execute("SELECT snakes._bootstrap()")
        import scipy.sparse.linalg, snakecore
        return snakecore.__version__ $$""")
    assert db.execute("SELECT probe()").fetchone() == ("0.1.0",)
